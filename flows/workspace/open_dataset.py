"""A dataset that one run has open: its state in memory, and the commits it makes."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Any

import pyarrow as pa

from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.state import archive
from paxcast.flows.engine.repairs import last_night
from paxcast.flows.engine.shards import Shards
from paxcast.flows.engine.state import State, model_spec
from paxcast.flows.engine.steps import Night, Task
from paxcast.flows.results.summary import Summary
from paxcast.flows.workspace.checkpoint import read_checkpoint
from paxcast.flows.workspace.commit import Told, commit
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.stored_input import Known, StoredFleet
from paxcast.models.chunks import Runner, in_turn
from paxcast.monitoring.policies.protocol import Request


class OpenDataset:
    """The state, input and summary of a dataset during one run."""

    def __init__(self, dataset: Dataset, run: Runner = in_turn) -> None:
        self.dataset, self.run = dataset, run
        self.checkpoint = read_checkpoint(dataset)
        self.summary = Summary(dataset.name, version=self.checkpoint.version if self.checkpoint else None)
        self.depth = 0
        """How many subflows deep the work now is."""
        self._stored: StoredFleet | None = None

    @cached_property
    def state(self) -> State:
        """The state as last committed. A night or a repair changes it in place."""
        if self.checkpoint is None:
            raise PaxcastError(f"{self.dataset.name} has no models yet. Run `paxcast run` first.")
        state: State = archive.load(self.checkpoint.state_file(self.dataset))
        return state

    @property
    def waiting(self) -> list[Request]:
        """The requests to carry out, in order. A change of settings that needs a new first fit voids them."""
        if (
            self.checkpoint is None
            or not self.checkpoint.waiting
            or self.state.model_spec != model_spec(self.dataset.settings)
        ):
            return []
        return list(self.state.requests)

    def load(self, cutoffs: range, known: Known | None = None) -> StoredFleet:
        """Load the input of all these nights, unless it is loaded. Files ingested later are not seen."""
        if known or self._stored is None or not all(cutoff in self._stored.cutoffs for cutoff in cutoffs):
            self._stored = None  # Frees its memory first.
            self._stored = StoredFleet(self.dataset, cutoffs, known)
        return self._stored

    def shards(self, cutoff: int) -> Shards:
        """Return the fleet at a cutoff, ready for work on all its shards."""
        fleet = self.load(range(cutoff, cutoff + 1)).at(cutoff)
        return Shards(fleet, self.dataset.folder("state"), self.dataset.settings)

    def run_night(self, cutoff: int, task: Task, check_members: bool) -> Night:
        """Run the night after the last, or the first. It counts only once it is committed."""
        state = self.state if self.checkpoint else None
        night = self.shards(cutoff).run_night(state, self.run, task, check_members)
        if state is None:
            [(given,)] = self.dataset.select("max(version)", "models", "AND role = 'forecaster'")
            if given:
                _renumber(night, given + 1)
        return night

    def last_night(self) -> Night:
        """Return the first shard's last night, with an empty outcome, for a repair to work on."""
        state, settings = self.state, self.dataset.settings
        if state.model_spec != model_spec(settings):
            raise PaxcastError("The settings have changed since the last night. Run a night first.")
        panel = self.shards(state.last_day).fleet.panel(state.sharding, 0, settings)
        return last_night(state, panel, settings, self.run)

    def discard_changes(self) -> None:
        """Go back to the state that was last committed."""
        del self.state

    def reload(self) -> None:
        """Forget the state and the input in memory, once something other than a commit has changed them."""
        vars(self).pop("state", None)
        self.checkpoint, self._stored = read_checkpoint(self.dataset), None
        self.summary.version = self.checkpoint.version if self.checkpoint else None

    def commit(
        self, night: Night, cause: str | None, told: Told = (), by_hand: dict[str, Any] | None = None
    ) -> None:
        """Store a night, or a repair with its cause, and add it to the summary.

        `by_hand` is the `flow` that a person ran, with its parameters.
        """
        assert self._stored is not None
        if by_hand:
            row = {"cutoff": [to_date(night.outcome.cutoff)], "work": [json.dumps(by_hand)]}
            night.outcome.rows.append(("by_hand", pa.table(row)))
        self.checkpoint = commit(self.dataset, self.checkpoint, night, cause, self._stored.known, told)
        self.state = night.state
        self.summary.add(night.outcome)
        self.summary.version = self.checkpoint.version


def _renumber(night: Night, number: int) -> None:
    """Number a first fit after the versions that were withdrawn."""
    state, outcome = night.state, night.outcome
    assert outcome.version is not None and outcome.issued is not None
    state.versions = state.issuer.champion.version = outcome.version.issuer.champion.version = number
    state.sharding = replace(state.sharding, versions=number, champion=number)
    outcome.issued = replace(outcome.issued, version=number)
