"""Finding the corrections of past actuals that are large enough to have misled the models."""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from paxcast.data.days import to_date, to_day
from paxcast.data.store.database import Database
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.stored_input import Known
from paxcast.flows.workspace.withdrawal import PastNight, Seen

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
    wrong_batch: int
    """The first file whose values they corrected."""
    first_day: date
    """The first day that they corrected of that file or a later one."""
    values: int
    series: int

    @property
    def seen(self) -> Seen:
        return Seen(self.wrong_batch, to_day(self.first_day))


def find_correction(db: Database, dataset: Dataset, seen: int, until: int, cutoff: int) -> Correction | None:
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
    found = db.execute(query, values).fetchall()
    return Correction(*found[0]) if found else None


def corrected_since(
    db: Database, dataset: Dataset, nights: Sequence[PastNight], batch: int
) -> Callable[[PastNight], Known]:
    """Find afresh what each night would have been run again with, once the file `batch` has been undone."""
    runs = sorted({run for night in nights for run in night.known if run})
    most, found = dataset.home.configuration.retention.undo_nights, []
    for seen, until in list(pairwise(runs))[-most:]:
        cutoff = max(night.cutoff for night in nights if night.known.batch <= seen)
        if until >= batch and (correction := find_correction(db, dataset, seen, until, cutoff)):
            found.append(correction)

    def knowing(night: PastNight) -> Known:
        own, corrected = night.known
        later = [each.batch for each in found if each.batch > own and each.seen.by(own, night.cutoff)]
        return Known(own, max(later, default=corrected if corrected and corrected < batch else None))

    return knowing
