"""Taking every shard through a night, a repair or a rollback.

The caller runs the first shard itself. The others then do the same work wherever the runner puts them. Each
reads and writes its own state, and hands back its forecasts and rows, which join the first's outcome.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, Self, get_args

from paxcast.data import files
from paxcast.data.arrays import Ints
from paxcast.data.days import NEVER
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state import archive
from paxcast.data.state.axes import positions, realign
from paxcast.data.store.names import Rename
from paxcast.flows.engine import shard_states
from paxcast.flows.engine.fleet import Fleet
from paxcast.flows.engine.night import run_night
from paxcast.flows.engine.outcome import Action, Outcome, Version
from paxcast.flows.engine.renaming import rename_in
from paxcast.flows.engine.repairs import last_night, react
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.engine.state import State
from paxcast.flows.engine.steps import FleetSummary, Night, Task, untracked
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import Job, Runner, chunk_rows
from paxcast.models.issuing.issued import join_shards
from paxcast.models.issuing.issuer import Issuer
from paxcast.models.totals.sharing import within_capacities
from paxcast.monitoring.policies.protocol import Request, Work


@dataclass(frozen=True)
class Shard:
    """One of the shards after the first, as a worker gets it."""

    number: int
    state: State | None
    """None before its first fit."""
    panel: Panel
    settings: DatasetSettings
    run: Runner

    def last_night(self) -> Night:
        assert self.state is not None
        return last_night(self.state, self.panel, self.settings, self.run)


ShardWork = Callable[[Shard], Night]
"""Work to do on each shard. It may be sent to another process."""


class _Fitted(NamedTuple):
    """A version without its models."""

    number: int
    promoted: bool
    reason: str
    candidates: dict[str, dict[str, float]]

    @classmethod
    def of(cls, version: Version) -> Self:
        return cls(version.number, version.promoted, version.reason, version.candidates)


@dataclass(frozen=True)
class ShardResult:
    """What a shard hands back. Its state and its models stay in its files."""

    outcome: Outcome
    version: _Fitted | None
    requests: list[Request]
    """Without their series."""
    series: int
    actuals: int
    digest: str

    @classmethod
    def of(cls, night: Night) -> Self:
        state, made, panel = night.state, night.outcome.version, night.observed
        return cls(
            replace(night.outcome, version=None, direct=None),
            _Fitted.of(made) if made else None,
            [Request(request.work, request.cutoff, request.reason, []) for request in state.requests],
            len(panel.ids),
            int(panel.counts.sum()),
            panel.digest,
        )


@dataclass(frozen=True)
class Shards:
    """A fleet at one cutoff, and the folder under which its shards keep their states."""

    fleet: Fleet
    root: Path
    settings: DatasetSettings

    def run_night(
        self, state: State | None, run: Runner, task: Task = untracked, check_members: bool = False
    ) -> Night:
        """Run the night in every shard, and return the first's, whose outcome is that of the whole fleet."""
        held, settings = state.sharding if state else Sharding(), self.settings
        sharding = held.resized(len(self.fleet.ids), settings.forecast.shard_series, settings.like)
        if state is not None and sharding.count != held.count:
            state = shard_states.reshard(state, self.root, sharding)
            sharding = state.sharding
        panel, settings = self.fleet.panel(sharding, 0, settings), self._settings_of(sharding, 0)
        first = run_night(state, panel, settings, run, task, check_members=check_members)
        first.state.sharding = sharding
        if sharding.count > 1:
            task(run_other_shards)(self, first, check_members)
        if panel.shared:
            task(share_capacities)(self, first)
        return first

    def react(self, first: Night, request: Request) -> None:
        """Carry out a request in every shard. If a policy made it, each shard has its own of that key."""
        waited = any(request.key == each.key for each in first.state.requests)
        react(first, request)
        if request.work != "train_errors":
            self.finish(first, partial(_react, request.key if waited else request))

    def finish(self, first: Night, work: ShardWork) -> None:
        """Have the other shards do what the first has done, and make its outcome that of the whole fleet."""
        sharding = first.state.sharding
        if sharding.count == 1:
            return
        folder = shard_states.new_folder(self.root)

        def arguments(place: Ints) -> tuple[Any, ...]:
            shard = int(place[0])
            settings = self._settings_of(sharding, shard)
            panel = self.fleet.panel(sharding, shard, settings)
            return work, self.root, sharding, folder, shard, panel, settings

        others, fits = chunk_rows(sharding.count, 1)[1:], first.outcome.version is not None
        results = list(first.run(Job("Shards", _run, arguments, others, fits, folder)))
        if not all(shard_states.state_file(folder, shard).exists() for shard in range(1, sharding.count)):
            raise PaxcastError(
                f"A Dask worker did not write its shard to {folder}. Give every worker the workspace "
                "at that path, or none, and run the command again."
            )
        join_outcomes(first, results)
        _update_first(first, results, folder)

    def _settings_of(self, sharding: Sharding, shard: int) -> DatasetSettings:
        """Return a shard's settings, with its share of the nightly budget. The remainder rotates by night."""
        if sharding.count == 1:
            return self.settings
        each, left = divmod(self.settings.policy.nightly_budget, sharding.count)
        budget = each + ((shard + self.fleet.cutoff) % sharding.count < left)
        policy = self.settings.policy.model_copy(update={"nightly_budget": budget})
        return self.settings.model_copy(update={"policy": policy})


def run_other_shards(shards: Shards, first: Night, check_members: bool) -> None:
    """Take the rest of a large fleet through the same steps as its first shard."""
    shards.finish(first, partial(_night, FleetSummary.of(first.state, first.fleet_alarms), check_members))


def share_capacities(shards: Shards, first: Night) -> None:
    """Cut the whole fleet's forecasts to the capacities that groups share, and have them scored so."""
    assert first.outcome.issued is not None and first.panel.shared is not None
    issued = first.outcome.issued = within_capacities(first.outcome.issued, first.panel.shared)

    def amend(state: State) -> None:
        rows = positions(issued.ids, state.issuer.ids)
        state.pending.amend(issued.cutoff, realign(issued.distribution, "series", rows))

    shard_states.change_all(first.state, shards.root, amend)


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
    """Load a shard's state, do the work, and save the new state in `folder`."""
    state = shard_states.load(root, sharding, shard) if sharding.folder else None
    night = work(Shard(shard, state, panel, settings, run))
    files.save(night.state, shard_states.state_file(folder, shard))
    if night.outcome.version is not None:
        files.save(night.outcome.version.issuer, shard_states.version_file(folder, shard))
    return ShardResult.of(night)


def _night(summary: FleetSummary, check_members: bool, shard: Shard) -> Night:
    if shard.state is not None:
        # A request that is still here has failed, and the first shard has dropped it for all.
        shard.state.requests = []
    return run_night(shard.state, shard.panel, shard.settings, shard.run, untracked, summary, check_members)


def _react(asked: Request | str, shard: Shard) -> Night:
    """Carry out a user's request, or the shard's own request with this key."""
    night = shard.last_night()
    own = [request for request in night.state.requests if request.key == asked]
    for request in [asked] if isinstance(asked, Request) else own:
        react(night, request)
    return night


def _update_first(first: Night, results: list[ShardResult], folder: Path) -> None:
    """Record in the first shard's state where the others' states are, and which requests they have."""
    state, version = first.state, first.outcome.version
    for shard, result in enumerate(results, 1):
        if version and result.version and result.version[:2] != (version.number, version.promoted):
            shard_states.version_file(folder, shard).unlink()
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
    )


def roll_back(
    first: Night, shards: Shards, versions: list[Path], reason: str, renames: Sequence[Rename] = ()
) -> None:
    """Make an earlier version's pool the champion again. Weights and calibration stay as they are now.

    `versions` has a file for each shard of that version, of which today's shards may be parts.
    """
    earlier, count = rename_in(archive.load(versions[0]), renames), first.state.sharding.count
    if len(versions) > count:
        raise PaxcastError(
            f"Version {earlier.champion.version} has {len(versions)} shards, and the fleet now has {count}. "
            "Choose a later version, or lower forecast.shard_series, run a night, and then roll back."
        )
    restore(first, earlier, reason)
    shards.finish(first, partial(_roll_back_shard, versions, reason, renames))


def _roll_back_shard(versions: list[Path], reason: str, renames: Sequence[Rename], shard: Shard) -> Night:
    night = shard.last_night()
    earlier = archive.load(versions[shard.number * len(versions) // shard.panel.shards])
    restore(night, rename_in(earlier, renames), reason)
    return night


def restore(night: Night, earlier: Issuer, reason: str) -> None:
    """Roll back one shard."""
    state = night.state
    if earlier.horizon != state.issuer.horizon or earlier.candidates != state.issuer.candidates:
        raise PaxcastError(
            f"Version {earlier.champion.version} was fitted with another horizon or pool. "
            "Put those settings back in paxcast.toml, run a night, and then roll back."
        )
    fitted = earlier.ids[earlier.champion.local_through > NEVER]
    if (earlier.units_of(fitted) > state.issuer.units_of(fitted)).any():
        raise PaxcastError(
            f"Version {earlier.champion.version} was fitted before some series were given smaller units. "
            "Choose a later version."
        )
    state.issuer.champion = realign(earlier.champion, "series", positions(earlier.ids, night.panel.ids))
    night.outcome.actions.append(
        Action(None, "rollback", reason, "applied", model_version=earlier.champion.version)
    )


def join_outcomes(first: Night, results: list[ShardResult]) -> None:
    """Add the other shards' results to the first's outcome. The fleet's incidents are the first's."""
    outcome, others = first.outcome, [result.outcome for result in results]
    outcome.version = _version(first, [result.version for result in results if result.version])
    for other in others:
        outcome.opened += [alarm for alarm in other.opened if alarm.unique_id is not None]
        outcome.closed += [alarm for alarm in other.closed if alarm.unique_id is not None]
        outcome.actions += other.actions
        outcome.rows += other.rows
        outcome.selected = outcome.selected or other.selected
        if outcome.standings and other.standings:
            outcome.standings = outcome.standings.plus(other.standings)
    outcome.actions = _merge_fleet_actions(outcome.actions)
    if version := outcome.version:
        outcome.actions = [
            replace(action, model_version=version.number) if action.fits else action
            for action in outcome.actions
        ]
    if outcome.issued is not None:
        issued = join_shards([outcome.issued, *(other.issued for other in others if other.issued)])
        outcome.issued = replace(issued, version=first.state.issuer.champion.version)


def _version(first: Night, others: list[_Fitted]) -> Version | None:
    """Make one model version of all that the shards fitted. It is the champion if any part of it won."""
    state, own = first.state, first.outcome.version
    made = [_Fitted.of(own), *others] if own else others
    if not made:
        return None
    state.versions = max(each.number for each in made)
    winner = next((each for each in made if each.promoted), None)
    if winner:
        state.issuer.champion = replace(state.issuer.champion, version=state.versions)
    issuer = own.issuer if own and not winner else state.issuer
    issuer = replace(issuer, champion=replace(issuer.champion, version=state.versions))
    return Version(issuer, bool(winner), (winner or made[0]).reason, (winner or made[0]).candidates)


def _merge_fleet_actions(actions: list[Action]) -> list[Action]:
    """Merge the shards' fleet-wide actions into one row for each action, reason and outcome."""
    alike = defaultdict(list)
    for action in actions:
        if action.unique_id is None:
            alike[action.action, action.reason, action.outcome].append(action)

    def mean(losses: list[float | None]) -> float | None:
        return fmean(known) if (known := [loss for loss in losses if loss is not None]) else None

    return [
        replace(
            same[0],
            loss_before=mean([action.loss_before for action in same]),
            loss_after=mean([action.loss_after for action in same]),
            fits=sum(action.fits for action in same),
        )
        for same in alike.values()
    ] + [action for action in actions if action.unique_id is not None]
