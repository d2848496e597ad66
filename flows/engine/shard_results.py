"""Combining the outcomes of a fleet's shards into one."""

from collections import defaultdict
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple, Self

from paxcast.flows.engine.outcome import Action, Outcome, Version
from paxcast.flows.engine.steps import Night
from paxcast.models.issuing.issued import join_shards
from paxcast.monitoring.policies.protocol import Request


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
