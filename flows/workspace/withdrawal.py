"""Going back to the last state that did not see something, and withdrawing the nights after it.

The withdrawn forecasts move to withdrawn/, and all else that those nights wrote is deleted. The journal lists
the nights to run again, each with the files that it had then. See flows/rerun.py.
"""

import json
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from paxcast.data import files
from paxcast.data.days import NEVER, to_date, to_day
from paxcast.data.store.database import Database
from paxcast.data.store.names import read_renames
from paxcast.data.store.schema import NIGHTLY_TABLES
from paxcast.data.wording import counted
from paxcast.flows.engine.outcome import CHANGES, Outcome
from paxcast.flows.engine.renaming import rename_in_state
from paxcast.flows.engine.shard_states import change_all
from paxcast.flows.engine.state import WITHDRAWN, State, drift_watch
from paxcast.flows.results.summary import span
from paxcast.flows.workspace import earlier_states, journal
from paxcast.flows.workspace.checkpoint import Checkpoint, read_open_alarms
from paxcast.flows.workspace.commit import append, note_unfinished, save_state
from paxcast.flows.workspace.file_alarms import ABOUT_FILES, is_about_file
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.inventory import is_whole
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.stored_input import NIGHTS, Known
from paxcast.models.issuing.pending import LATE_DAYS
from paxcast.monitoring.incidents import Incidents

_LASTING = {
    "actions": f"action IN {CHANGES}",
    "alarms": ABOUT_FILES,
    "closures": ABOUT_FILES,
    "acknowledgements": "expected_until IS NULL",
}
"""The rows that no night wrote, and that outlast the withdrawal of the night under which they stand."""


class Seen(NamedTuple):
    """Something that a night saw if it knew the file `batch`, and its cutoff was `day` or later."""

    batch: int
    day: int = NEVER

    def by(self, batch: int, cutoff: int) -> bool:
        return batch >= self.batch and cutoff >= self.day


NOTHING = Seen(0, -NEVER)


class PastNight(BaseModel):
    """A night that was run. It is also the journal's entry for running it again."""

    cutoff: int
    known: Known
    needs: int
    """The last day with actuals, without which it would not have been run."""
    by_hand: list[dict[str, Any]] = []
    """The work that people asked for after it."""
    told: list[tuple[str | None, str]] = []
    """The series and kind of its alarms, of which people need not hear again."""


def read_nights(db: Database, dataset: Dataset) -> list[PastNight]:
    """Return the nights that were run, oldest first."""
    reach, nights = _reach(dataset), []
    for day, batch, corrected in db.execute(NIGHTS, [dataset.name]).fetchall():
        known = Known(batch, corrected)
        nights.append(PastNight(cutoff=to_day(day), known=known, needs=min(to_day(day), reach(known.last))))
    return nights


def note_idle_run(db: Database, dataset: Dataset) -> None:
    """Record the files that a run without a new night had. Without an earlier file, it may have had one."""
    mark = "SELECT $name, 'runs', '', max(batch)::VARCHAR FROM batches WHERE dataset = $name"
    values = {"name": dataset.name, "seen": read_nights(db, dataset)[-1].known.last}
    db.execute(f"INSERT INTO watermarks {mark} HAVING max(batch) > $seen EXCEPT FROM watermarks", values)


def read_runs(dataset: Dataset, nights: Sequence[PastNight]) -> list[int]:
    """Return the number of the last file that each run had, since the first of some nights."""
    runs = {batch for night in nights for batch in night.known if batch}
    idle = [int(mark) for (mark,) in dataset.select("mark", "watermarks", "AND source = 'runs'")]
    return sorted(runs.union(batch for batch in idle if nights and batch > nights[0].known.batch))


def _reach(dataset: Dataset) -> Callable[[int], int]:
    """Return a function from a file's number to the dataset's last day with actuals after it."""
    rows = [(0, None), *dataset.select("batch, known_through", "batches", "ORDER BY batch")]
    days = [to_day(day) if day else NEVER for _, day in rows]
    return lambda batch: days[bisect_right(rows, batch, key=lambda row: row[0]) - 1]


@dataclass
class Withdrawal:
    """The nights to withdraw, the state to go on from, and the nights to run again."""

    base: Checkpoint | None
    """None if no night remains."""
    withdrawn: list[int] = field(default_factory=list)
    again: list[PastNight] = field(default_factory=list)
    afresh: bool = False
    """Whether no state from before those nights was kept, so that the next needs a new first fit."""
    correction: int = 0
    """The file whose corrections are being unlearned, if any."""

    @classmethod
    def plan(
        cls,
        opened: OpenDataset,
        nights: Sequence[PastNight],
        seen: Seen,
        knowing: Callable[[PastNight], Known] = lambda night: night.known,
        sparing: bool = False,
    ) -> Self:
        """Plan for the input as it is now, which each night will see as `knowing` says.

        `nights` were read before it changed. If `sparing`, more nights than can be run again are left as
        they were issued, and only the last is withdrawn.
        """
        dataset, head = opened.dataset, opened.checkpoint
        if head is None:
            return cls(None)
        possible = _still_possible(dataset, nights, knowing)
        spoilt = [n.cutoff for n in nights if seen.by(n.known.last, n.cutoff) or n.cutoff not in possible]
        if not (spoilt or seen.by(head.batch, head.cutoff)):
            return cls(head)
        first = min(spoilt, default=head.cutoff)
        stored = {batch for (batch,) in dataset.select("batch", "batches")}
        usable = (old for old in head.earlier if stored.isdisjoint(old.corrected_by))
        clean = [old for old in usable if old.cutoff < first and not seen.by(old.batch, old.cutoff)]
        base = next((kept for kept in reversed(clean) if all(map(is_whole, kept.kept_files(dataset)))), None)
        most = dataset.home.configuration.retention.undo_nights
        if base is None and sparing and len(spoilt) > most:
            first = min((cutoff for cutoff in spoilt if cutoff not in possible), default=head.cutoff)
        withdrawn = [n.cutoff for n in nights if n.cutoff > (base.cutoff if base else first - 1)]
        again = [possible[cutoff] for cutoff in withdrawn if cutoff in possible]
        if base is not None:
            return cls(base, withdrawn, again)
        if remaining := nights[: -len(withdrawn)]:
            stands = {"cutoff": remaining[-1].cutoff, "batch": remaining[-1].known.last, "awaits_fit": True}
            base = head.model_copy(update=stands)
        elif again and again[0].known.batch != nights[0].known.batch:
            # A new dataset begins with the last day that it has.
            waited = [night for night in again if night.known.batch == again[0].known.batch]
            again = again[len(waited) - 1 :]
        return cls(base, withdrawn, again[-most:], afresh=True)

    def describe(self) -> list[str]:
        """Say what will happen to the nights."""
        lines = [f"It will withdraw {self}, and keep those forecasts on record."] if self.withdrawn else []
        if self.afresh and (self.base or self.again):
            lines.append("No state from before that is kept, so the models will be fitted afresh.")
        if self.again:
            lines.append(f"It will run {_nights([night.cutoff for night in self.again])} again.")
        return lines

    def __str__(self) -> str:
        return _nights(self.withdrawn)

    def carry_out(self, opened: OpenDataset, db: Database, reason: str) -> None:
        """Write the state to go on from, and withdraw the nights, as part of the caller's transaction."""
        dataset, head = opened.dataset, opened.checkpoint
        if head is None or not (self.withdrawn or head.renames < len(read_renames(db, dataset.name))):
            return
        states = [dataset.folder("state") / f"{head.commits + step}.npz" for step in (0, 1)]
        note_unfinished(dataset, [*states, *map(dataset.issued_file, self.withdrawn)])
        db.execute("DELETE FROM heads WHERE dataset = ?", [dataset.name])
        scored = self._go_back(opened, db) if self.base else None
        if self.withdrawn:
            self._list_again(dataset)
            self._keep_on_record(dataset, db, reason)
            _delete_rows(dataset, db, self.base.cutoff if self.base else None, scored)
        if self.base and self.afresh:
            closed = [alarm for alarm in read_open_alarms(dataset) if not is_about_file(alarm)]
            append(dataset, Outcome(self.withdrawn[0], closed=closed))

    def _go_back(self, opened: OpenDataset, db: Database) -> pa.Table:
        """Make the base the dataset's state. Return the last day on which it has scored each series."""
        dataset, head, base = opened.dataset, opened.checkpoint, self.base
        assert head is not None and base is not None
        # A version's number is never given out again, since the withdrawn forecasts and MLflow have it.
        versions = opened.state.versions
        state = opened.state if base.commits == head.commits else earlier_states.load(dataset, base)
        state.versions, state.sharding = versions, replace(state.sharding, versions=versions)
        renames, scored, cutoff = read_renames(db, dataset.name), [], state.frequency.cutoff(base.cutoff)

        def change(shard: State) -> None:
            rename_in_state(shard, renames[base.renames :])
            if self.afresh:
                shard.cutoff, shard.model_spec = cutoff, WITHDRAWN
                shard.requests, shard.incidents = [], Incidents()
                shard.drift = drift_watch(len(shard.issuer.ids), dataset.settings)
            through = np.clip(shard.pending.settled_through, cutoff - LATE_DAYS, cutoff)
            ids = pa.array(shard.issuer.ids, pa.string())
            scored.append(pa.table({"id": ids, "through": state.frequency.dates(through)}))

        change_all(state, dataset.folder("state"), change)
        series = sum(map(len, scored))
        state.sharding = replace(state.sharding, series=series - len(state.issuer.ids))
        changed = {
            "commits": head.commits + 1,
            "series": series,
            "waiting": [request.key for request in state.requests],
            "shards": state.sharding.folder,
            "renames": len(renames),
            "earlier": self._still_kept(head, base),
        }
        checkpoint = base.model_copy(update=changed)
        save_state(dataset, state, head, checkpoint)
        checkpoint.write(db, dataset)
        return pa.concat_tables(scored)

    def _still_kept(self, head: Checkpoint, base: Checkpoint) -> list[Checkpoint]:
        """A new fit ends the use of earlier states, unless its cause is a correction that may be undone."""
        if not self.afresh:
            return [old for old in head.earlier if old.commits < base.commits]
        return [
            old.model_copy(update={"corrected_by": [*old.corrected_by, self.correction]})
            for old in head.earlier
            if self.correction and old.cutoff <= base.cutoff
        ]

    def _list_again(self, dataset: Dataset) -> None:
        for night in self.again:
            that_night = f"AND cutoff = '{to_date(night.cutoff)}' ORDER BY rowid"
            night.by_hand = [json.loads(work) for (work,) in dataset.select("work", "by_hand", that_night)]
            night.told = dataset.select("unique_id, kind", "alarms", that_night)
            journal.post(dataset, "nights", night.model_dump())
        journal.record_error(dataset, "nights", "Some withdrawn nights have not yet been run again")

    def _keep_on_record(self, dataset: Dataset, db: Database, reason: str) -> None:
        now = datetime.now(UTC).replace(tzinfo=None)
        for cutoff in self.withdrawn:
            day = to_date(cutoff)
            issue = len(dataset.select("cutoff", "withdrawn_nights", f"AND cutoff = '{day}'")) + 1
            if dataset.issued_file(cutoff).exists():
                files.mirror(dataset.issued_file(cutoff), dataset.withdrawn_file(cutoff, issue))
            db.execute(
                "INSERT INTO withdrawn_nights SELECT dataset, cutoff, ?, model_version, ran_at, ?, ? "
                "FROM nights WHERE dataset = ? AND cutoff = ?",
                [issue, now, reason, dataset.name, day],
            )


def _still_possible(
    dataset: Dataset, nights: Sequence[PastNight], knowing: Callable[[PastNight], Known]
) -> dict[int, PastNight]:
    """Give each night the input of the first run, its own or a later one, that now reaches its day."""
    reach, [(begins,)] = _reach(dataset), dataset.select("min(ds)", "actuals")
    runs, possible = read_runs(dataset, nights), {}
    for night in nights:
        own = knowing(night)
        choices = [own, *(Known(run) for run in runs if run > own.last)]
        known = next((each for each in choices if reach(each.last) >= night.needs), None)
        if known and begins and to_day(begins) <= night.cutoff:
            possible[night.cutoff] = night.model_copy(update={"known": known})
    return possible


def _delete_rows(dataset: Dataset, db: Database, cutoff: int | None, scored: pa.Table | None) -> None:
    """Delete what the nights after a cutoff wrote, including their scores of earlier nights' forecasts."""
    values = {"dataset": dataset.name, "cutoff": date.min if cutoff is None else to_date(cutoff)}
    ours, step = "WHERE dataset = $dataset AND", dataset.settings.step.step_sql
    for table in (*NIGHTLY_TABLES, "nights", "by_hand"):
        # An error is realised once its horizon has passed.
        back = dataset.settings.horizon if table == "realised_errors" else 0
        written = f"{step('cutoff')} + {back} > {step('$cutoff')}"
        lasting = _LASTING.get(table, "false")
        db.execute(f"DELETE FROM {table} {ours} {written} AND NOT ({lasting})", values)
    db.execute(f"UPDATE models SET promoted = false, withdrawn = true {ours} cutoff > $cutoff", values)
    if scored is not None:
        db.register("scored", scored)
        through = "coalesce((SELECT through FROM scored WHERE id = unique_id), $cutoff)"
        for table in ("scores", "overrides"):
            late = f"{step('ds')} > {step('$cutoff')} - {LATE_DAYS}"
            db.execute(f"DELETE FROM {table} {ours} {late} AND ds > {through}", values)
        db.unregister("scored")


def _nights(cutoffs: Sequence[int]) -> str:
    days = span([to_date(cutoff) for cutoff in cutoffs])
    return f"the night of {days}" if len(cutoffs) == 1 else f"{counted(len(cutoffs), 'night')} ({days})"
