"""Withdrawing nights for what came after them: a large correction of past actuals, or a reissue."""

from collections.abc import Callable
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.store.database import Database
from paxcast.data.store.ledger import known_through, last_batch
from paxcast.data.wording import counted
from paxcast.flows.workspace.changes import Change, changing
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.stored_input import Known
from paxcast.flows.workspace.withdrawal import PastNight, Seen, read_nights, read_runs

_LEAST_FACTOR = {"demand": 1.25, "bookings": 1.25, "price": 1.1}
"""A value must change by this factor to count, so that late sales and no-shows cause no work."""
_LEAST_COUNT = 10
"""And a count by so many."""
_TIMES_THE_NOISE = 4
"""A series' changes must together be so many times its usual change from one week to the next."""
_LEAST_SHARE = 1 / 200
"""Of the fleet's series or of its volume. A large fleet has some such correction every night."""
_DAYS, _NOISE_DAYS = 365, 112


class Correction(NamedTuple):
    """The large corrections that some files brought."""

    batch: int
    """The last of those files."""
    seen: Seen
    """The first file whose values they corrected, and the first day corrected from that file on."""
    values: int
    series: int


def unlearn(opened: OpenDataset, dry_run: bool = False) -> bool:
    """If new files have corrected past actuals by much, withdraw the nights that saw the wrong values."""
    dataset = opened.dataset
    with dataset.home.store.read() as db:
        last = read_nights(db, dataset)[-1] if opened.checkpoint else None
        found = last and _find_correction(db, dataset, last.known.last, last_batch(db), last.cutoff)
    if not found:
        return False
    with changing(opened, dry_run) as change:
        [(file,)] = dataset.select("file", "batches", f"AND batch = {found.batch}")
        what = f"{counted(found.values, 'value')} of {found.series:,} series that {file} corrected"
        change.will.append(f"The models will unlearn {what}.")
        change.withdraw(found.seen, lambda night: night.known._replace(corrected=found.batch), sparing=True)
        change.withdrawal.correction = found.batch
        change.done("unlearn", f"Unlearned {what}")
    return True


def reissue(opened: OpenDataset, end: date | None, dry_run: bool = False) -> bool:
    """Withdraw the last night, to be run again with every file. A new night makes that needless."""
    dataset, head = opened.dataset, opened.checkpoint
    if head is None:
        raise PaxcastError(f"{dataset.name} has no night to issue again. Run `paxcast run` first.")
    if end is not None and to_day(end) < head.cutoff:
        raise PaxcastError(f"Only the last night, {to_date(head.cutoff)}, can be issued again.")
    with changing(opened, dry_run) as change:
        if min(known_through(change.db, dataset.name) or head.cutoff, to_day(end or date.max)) > head.cutoff:
            opened.summary.notes.append("A new day has come, so its night takes the place of a reissue.")
            return False
        now, last = Known(last_batch(change.db)), head.cutoff
        change.withdraw(Seen(0, last), lambda night: now if night.cutoff == last else night.known)
        change.done("reissue", "Reissued the forecasts with what was known by then")
    return True


def _find_correction(db: Database, dataset: Dataset, seen: int, until: int, cutoff: int) -> Correction | None:
    """Compare the actuals up to a cutoff as they were once the files `seen` and `until` had been ingested."""
    if not dataset.settings.unlearn_corrections:
        return None
    values = {"dataset": dataset.name, "seen": seen, "until": until, "cutoff": to_date(cutoff)}
    kind = dataset.settings.kind
    shift, least = (1e-9, 0) if kind == "price" else (1, _LEAST_COUNT)
    recent = f"FROM actuals_versions WHERE dataset = $dataset AND ds BETWEEN $cutoff - {_DAYS} AND $cutoff"
    replaced = f"{recent} AND batch <= $seen AND replaced_by > $seen AND replaced_by <= $until"
    if not db.execute(f"{replaced} LIMIT 1", values).fetchall():
        return None
    query = f"""
        WITH present AS NOT MATERIALIZED (
            SELECT *, ln(y + {shift}) AS level {recent} AND batch <= $until
            AND coalesce(replaced_by > $until, true)
        ), changed AS (
            SELECT unique_id, ds, old.batch AS wrong_batch, new.batch,
                   abs(level - ln(old.y + {shift})) AS move,
                   move >= ln({_LEAST_FACTOR[kind]}) AND abs(new.y - old.y) >= {least} AS counts
            FROM ({replaced}) old JOIN present new USING (unique_id, ds)
        ), noise AS (
            SELECT new.unique_id, median(abs(new.level - old.level)) AS usual
            FROM present new JOIN present old ON new.unique_id = old.unique_id AND new.ds = old.ds + 7
            WHERE new.ds > $cutoff - {_NOISE_DAYS}
              AND new.unique_id IN (SELECT unique_id FROM changed WHERE counts)
            GROUP BY ALL
        ), large AS (
            SELECT unique_id, max(batch) AS batch, min(wrong_batch) AS wrong_batch, count(*) AS days
            FROM changed LEFT JOIN noise USING (unique_id) WHERE counts GROUP BY unique_id
            HAVING sqrt(sum(move * move)) >= {_TIMES_THE_NOISE} * coalesce(any_value(usual), 0)
        ), fleet AS (
            SELECT unique_id, sum(y) AS volume FROM present WHERE ds > $cutoff - {_NOISE_DAYS} GROUP BY ALL
        )
        SELECT max(batch), min(wrong_batch), (
            SELECT min(ds) FROM changed WHERE wrong_batch >= (SELECT min(wrong_batch) FROM large)
        ), sum(days), count(batch)
        FROM fleet LEFT JOIN large USING (unique_id)
        HAVING count(batch) > 0 AND greatest(
            count(batch) / count(*), sum(volume) FILTER (batch IS NOT NULL) / sum(volume)
        ) >= {_LEAST_SHARE}
    """
    for batch, wrong_batch, first, count, series in db.execute(query, values).fetchall():
        return Correction(batch, Seen(wrong_batch, to_day(first)), count, series)
    return None


def corrected_since(change: Change, batch: int) -> Callable[[PastNight], Known]:
    """Find afresh what each night would have been run again with, once the file `batch` has been undone."""
    db, dataset, nights = change.db, change.dataset, change.nights
    most, found = dataset.home.configuration.retention.undo_nights, []
    for seen, until in list(pairwise(read_runs(dataset, nights)))[-most:]:
        cutoff = max(night.cutoff for night in nights if night.known.batch <= seen)
        if until >= batch and (correction := _find_correction(db, dataset, seen, until, cutoff)):
            found.append(correction)

    def knowing(night: PastNight) -> Known:
        own, corrected = night.known
        later = [each.batch for each in found if each.batch > own and each.seen.by(own, night.cutoff)]
        return Known(own, max(later, default=corrected if corrected and corrected < batch else None))

    return knowing
