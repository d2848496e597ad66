"""Taking every shard through a night or a repair.

The caller runs the first shard itself. The others then do the same work wherever the runner puts them. Each
reads and writes its own state, and hands back its forecasts and rows, which join the first's outcome.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from paxcast.data.arrays import Ints
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.flows.night import first_fit
from paxcast.flows.night.broken_members import refit_broken_members
from paxcast.flows.night.fleet_summary import FleetSummary
from paxcast.flows.night.state import State
from paxcast.flows.night.steps import STEPS, Night
from paxcast.flows.progress import Progress, unwatched
from paxcast.flows.repair.requests import last_night, react
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.shards import states
from paxcast.flows.shards.fleet import Fleet
from paxcast.flows.shards.joining import ShardResult, join
from paxcast.flows.shards.sharding import Sharding
from paxcast.flows.storage import files
from paxcast.models.shards import Job, Runner, shard_rows
from paxcast.monitoring.policies.protocol import Request, Work

ShardWork = Callable[[int, Any, Panel, DatasetSettings, Runner], Night]
"""Takes a shard and its state, which is None before its first fit. It may be sent to another process."""


@dataclass(frozen=True)
class Shards:
    """A fleet at one cutoff, and the folder under which its shards keep their states."""

    fleet: Fleet
    root: Path
    settings: DatasetSettings

    def prepare(self, state: State | None, run: Runner, progress: Progress = unwatched) -> Night:
        """Divide the fleet as its size asks, and return the first shard's night, ready for `STEPS`."""
        held, settings = state.sharding if state else Sharding(), self.settings
        sharding = held.resized(len(self.fleet.ids), settings.forecast.shard_series, settings.like)
        if state is not None and sharding.count != held.count:
            state = states.reshard(state, self.root, sharding)
            sharding = state.sharding
        panel = self.fleet.panel(sharding, 0)
        night = first_fit.prepare(state, panel, self._settings_of(sharding, 0), run, progress)
        night.state.sharding = sharding
        return night

    def finish_night(self, first: Night, check_members: bool = False) -> None:
        """Run the other shards' nights, once the first has been through `STEPS`."""
        if first.state.sharding.count > 1:
            _shed(first)
            self.finish(
                first, partial(_night, FleetSummary.of(first.state, first.fleet_alarms), check_members)
            )

    def react(self, first: Night, request: Request) -> None:
        """Carry out a user's request in every shard, or the one of that key that each shard made itself."""
        waited = any(request.key == each.key for each in first.state.requests)
        react(first, request)
        if request.work != "train_errors":
            self.finish(first, partial(_react, request.key if waited else request))

    def finish(self, first: Night, work: ShardWork) -> None:
        """Have the other shards do what the first has done, and make its outcome that of the whole fleet."""
        sharding = first.state.sharding
        if sharding.count == 1:
            return
        folder, known = states.new_folder(self.root), replace(sharding, incidents=[], beside={})

        def arguments(place: Ints) -> tuple[Any, ...]:
            shard = int(place[0])
            settings = self._settings_of(sharding, shard)
            return work, self.root, known, folder, shard, self.fleet.panel(sharding, shard), settings

        others, fits = shard_rows(sharding.count, 1)[1:], first.outcome.version is not None
        results: list[ShardResult] = []
        for shard, result in enumerate(first.run(Job("Shards", _run, arguments, others, fits, folder)), 1):
            if not (file := states.state_file(folder, shard)).exists():
                raise PaxcastError(
                    f"A Dask worker did not write its shard to {folder}. Give every worker the workspace "
                    "at that path, or none, and run the command again."
                )
            files.flush(file)
            results.append(result)
        files.flush(folder)
        self.fleet.release()
        join(first, results)
        _take_note(first, results, folder)

    def _settings_of(self, sharding: Sharding, shard: int) -> DatasetSettings:
        """Share out the nightly budget. What does not divide goes to other shards each night."""
        if sharding.count == 1:
            return self.settings
        each, left = divmod(self.settings.policy.nightly_budget, sharding.count)
        budget = each + ((shard + self.fleet.cutoff) % sharding.count < left)
        policy = self.settings.policy.model_copy(update={"nightly_budget": budget})
        return self.settings.model_copy(update={"policy": policy})


def _run(
    work: ShardWork,
    root: Path,
    sharding: Sharding,
    folder: Path,
    shard: int,
    panel: Panel,
    settings: DatasetSettings,
    run: Runner,
) -> ShardResult:
    state = states.load(root, sharding, shard) if sharding.folder else None
    night = work(shard, state, panel, settings, run)
    _shed(night)
    # The caller waits for the disk, so that this core can go on to the next shard.
    files.save(night.state, states.state_file(folder, shard), wait=False)
    if night.outcome.version is not None:
        files.save(night.outcome.version.issuer, states.version_file(folder, shard))
    return ShardResult.of(night)


def _shed(night: Night) -> None:
    """Drop what only the steps needed, to make room for the next shard."""
    night.settled, night.members, night.paths = [], None, np.empty(0)


def _night(
    summary: FleetSummary,
    check_members: bool,
    shard: int,
    state: State | None,
    panel: Panel,
    settings: DatasetSettings,
    run: Runner,
) -> Night:
    if state is not None:
        # One that is still here has failed, and the first shard has struck it off for all.
        state.requests = []
    night = first_fit.prepare(state, panel, settings, run, summary=summary)
    if check_members:
        refit_broken_members(night)
    for step in STEPS:
        step(night)
    return night


def _react(
    asked: Request | str, shard: int, state: State, panel: Panel, settings: DatasetSettings, run: Runner
) -> Night:
    night = last_night(state, panel, settings, run)
    for request in [asked] if isinstance(asked, Request) else [r for r in state.requests if r.key == asked]:
        react(night, request)
    return night


def _take_note(first: Night, results: list[ShardResult], folder: Path) -> None:
    """Point the first shard's state at the others', and let it stand in for what they wait for."""
    state, version = first.state, first.outcome.version
    for shard, result in enumerate(results, 1):
        if version and result.version and result.version[:2] != (version.number, version.promoted):
            states.version_file(folder, shard).unlink()
    if first.outcome.issued is not None:
        asked = {request.key: request for result in results for request in result.requests}
        asked |= {request.key: request for request in state.requests}
        state.requests = sorted(asked.values(), key=lambda r: (r.cutoff, get_args(Work).index(r.work)))
    state.sharding = replace(
        state.sharding,
        folder=folder.name,
        versions=state.versions,
        champion=state.issuer.champion.version,
        series=sum(result.series for result in results),
        actuals=sum(result.actuals for result in results),
        digest=hashlib.sha256("".join(result.digest for result in results).encode()).hexdigest(),
        incidents=[alarm for result in results for alarm in result.incidents],
    )
