"""Changing the past in one transaction: say what will change, and then commit all of it or none."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import listed
from paxcast.data.store.database import Database
from paxcast.flows.engine.outcome import Action, Outcome
from paxcast.flows.engine.outcome import Change as Kind
from paxcast.flows.workspace import journal
from paxcast.flows.workspace.commit import append, discard_unfinished
from paxcast.flows.workspace.decisions import CommitRecord, Decision
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.stored_input import Known
from paxcast.flows.workspace.withdrawal import PastNight, Seen, Withdrawal, read_nights

DRY_RUN = "This was a dry run, so nothing was changed."
announcements = logging.getLogger("paxcast.changes")
"""Hears what is about to change. The command prints it."""


@dataclass
class Change:
    """A change on its way into the open transaction `db`."""

    opened: OpenDataset
    db: Database
    nights: list[PastNight]
    """As they stood before it."""
    withdrawal: Withdrawal
    will: list[str] = field(default_factory=list)
    """What it will do, in sentences."""
    actions: list[Action] = field(default_factory=list)
    republish: bool = False
    """Whether nights that are not withdrawn read differently now."""

    @property
    def dataset(self) -> Dataset:
        return self.opened.dataset

    def withdraw(
        self,
        seen: Seen,
        knowing: Callable[[PastNight], Known] = lambda night: night.known,
        sparing: bool = False,
    ) -> None:
        """Withdraw the nights that saw something, once the input is right. See `Withdrawal.plan`."""
        self.withdrawal = Withdrawal.plan(self.opened, self.nights, seen, knowing, sparing)

    def done(self, kind: Kind, sentence: str, series: str | None = None) -> None:
        """Put the change in words, for the table `actions` and the report."""
        self.actions.append(Action(series, kind, sentence, "done"))

    def unknown(self, what: str, name: str, query: str) -> PaxcastError:
        """Make the error for a name that is not among those that a query selects, with the nearest."""
        likeness = "contains(lower(id), $name) DESC, damerau_levenshtein(lower(id), $name), id"
        nearest = f"FROM (SELECT DISTINCT #1 AS id FROM ({query})) WHERE id <> '' ORDER BY {likeness} LIMIT 3"
        close = [each for (each,) in self.db.execute(nearest, {"name": name.lower()}).fetchall()]
        return PaxcastError(f"There is no {what} {name!r}." + f" Did you mean {listed(close)}?" * bool(close))


@contextmanager
def changing(opened: OpenDataset, dry_run: bool = False) -> Iterator[Change]:
    """Make the block's changes to the database, and its withdrawal of nights, together or not at all."""
    dataset, head = opened.dataset, opened.checkpoint
    with dataset.home.store.transaction() as db:
        cutoff = last_day(dataset)
        change = Change(opened, db, read_nights(db, dataset), Withdrawal(head))
        yield change
        will = [*change.will, *change.withdrawal.describe()]
        if dry_run:
            opened.summary.notes += will
            db.rollback()
            db.begin()
        if dry_run or not change.actions:
            return
        for line in will:
            announcements.info("%s", line)
        change.withdrawal.carry_out(opened, db, change.actions[0].reason)
        _record(change, cutoff)
    discard_unfinished(dataset)
    opened.reload()


def last_day(dataset: Dataset) -> int:
    """Return the cutoff under which a change is recorded: the last night, or failing that today."""
    [(night,)] = dataset.select("max(cutoff)", "nights")
    return to_day(night or date.today())


def _record(change: Change, cutoff: int) -> None:
    """Write the rows of `actions`, and list all that must be published again."""
    dataset, withdrawal, actions = change.dataset, change.withdrawal, change.actions
    if withdrawal.withdrawn:
        actions[-1] = replace(actions[-1], reason=f"{actions[-1].reason}, and withdrew {withdrawal}")
        work, said = actions[0].action, actions[-1].reason
        decision = Decision(work=work, cutoff=cutoff, cause=work, verdict=f"{said}.")
        record = CommitRecord(cutoff=cutoff, step=0, scores={}, decisions=[decision])
        journal.post(dataset, "mlflow", record.model_dump())
    append(dataset, Outcome(cutoff, actions=actions))
    change.opened.summary.notes += [f"{action.reason}." for action in actions]
    again = {night.cutoff for night in withdrawal.again}
    nights = set(withdrawal.withdrawn)
    if change.republish:
        published = {file.stem for file in dataset.folder("forecasts").glob("*.parquet")}
        nights |= {night.cutoff for night in change.nights if str(to_date(night.cutoff)) in published}
    if withdrawal.withdrawn and withdrawal.base and not again:
        nights.add(withdrawal.base.cutoff)
    for night in sorted(nights - again):
        journal.post(dataset, "forecasts", night)
    for name, sink in dataset.settings.sinks.items():
        for night in sorted(nights - again) if sink.by_night else [cutoff]:
            journal.post(dataset, "sinks", {"sink": name, "cutoff": night, "changed": not sink.by_night})
