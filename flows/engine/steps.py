"""The six steps of a night, and the one loop over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.state import State
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.calibrators.pooled import PooledCalibrator
from paxcast.models.chunks import Runner, in_turn
from paxcast.models.cleaning.cleaned import Cleaned
from paxcast.models.error_predictors.conformal import Conformalised
from paxcast.models.issuing.adjusting import adjust
from paxcast.models.issuing.books import Rates, pace_of
from paxcast.models.issuing.explanations import effects_of
from paxcast.models.issuing.known import Gaps
from paxcast.models.settled import Settled
from paxcast.models.totals.dependence import Factors
from paxcast.models.totals.periods import Periods
from paxcast.models.totals.reconciliation import reconciled, reconciliation_effect
from paxcast.models.totals.settings import PERIODS
from paxcast.models.totals.totals import estimate_missing
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.data_watch import observed_alarms
from paxcast.monitoring.leaderboard import Standings
from paxcast.monitoring.policies.protocol import Request, Situation
from paxcast.monitoring.scores import score_tables


@dataclass(frozen=True)
class FleetSummary:
    """What the first shard finds for the whole fleet. It is a random sample, so the others can use it."""

    alarms: list[Alarm]
    """Tonight's fleet-wide alarms, including those that open no incident."""
    calibrator: PooledCalibrator | None
    """The pooled errors. None where each series is calibrated on its own."""
    predictor: Conformalised
    factors: Factors

    @classmethod
    def of(cls, state: State, alarms: list[Alarm]) -> Self:
        calibrator, factors = state.issuer.calibrator, state.past_errors.factors
        assert factors is not None
        pooled = calibrator if isinstance(calibrator, PooledCalibrator) else None
        return cls(alarms, pooled, state.errors.predictor, factors)

    def share_with(self, state: State) -> None:
        """Replace another shard's calibrator and error predictor, once it has learned from tonight."""
        state.issuer.calibrator = self.calibrator or state.issuer.calibrator
        state.errors.defer_to(self.predictor)


@dataclass
class Night:
    """One dataset at one cutoff: what the steps read, and what they hand on to each other."""

    state: State
    panel: Panel
    """What the models learn from, which lacks idle and ignored days. See `observed`."""
    settings: DatasetSettings
    outcome: Outcome
    run: Runner = in_turn
    live: bool = True
    """False in the warm-up before the first forecast, which learns but records nothing."""
    settled: list[Settled] = field(default_factory=list)
    leads: Ints = field(default_factory=lambda: np.arange(0))
    members: Floats | None = None
    """[series, lead, member]; a warm-up brings its own."""
    gaps: Gaps | None = None
    """What tonight's forecasts lacked of the columns known ahead."""
    paths: Floats = field(default_factory=lambda: np.empty(0))
    """[series, candidate, lead]"""
    cleaned: Cleaned | None = None
    """Where the panel came from. The warm-up and repairs publish nothing, and do without."""
    summary: FleetSummary | None = None
    """What the first shard found for the fleet. None in the first shard itself."""
    fleet_alarms: list[Alarm] = field(default_factory=list)

    @property
    def observed(self) -> Panel:
        """The actuals as they came, for scores, totals and the report."""
        return self.cleaned.observed if self.cleaned else self.panel


Task = Callable[[Callable[..., Any]], Callable[..., Any]]
"""Wraps each part of a night. A flow passes its own, so that the parts show as tasks in the dashboard."""


def untracked(function: Callable[..., Any]) -> Callable[..., Any]:
    """Leave a part of a night as a plain function."""
    return function


def settle(night: Night) -> None:
    """Score forecasts, as they were issued, against the actuals that have now arrived."""
    state, panel, outcome = night.state, night.panel, night.outcome
    night.settled = state.pending.settle(panel, night.settings.seed, night.cleaned)
    if not night.settings.watched:
        return
    for settled in night.settled:
        state.leaderboard = state.leaderboard.updated(settled, panel, state.issuer.champion.pool.names)
    realised = state.errors.settle(panel, night.settings.errors)
    if not night.live:
        return
    for settled in night.settled:
        outcome.rows += score_tables(settled, night.observed, state.first_cutoff)
    for pending in state.superseded:
        for settled in pending.settle(panel, night.settings.seed, night.cleaned):
            outcome.rows += score_tables(settled, night.observed, NEVER)
    state.superseded = [pending for pending in state.superseded if pending.waiting]
    if realised is not None and realised.cutoff >= state.first_cutoff:
        errors = {"predicted_smape": realised.predicted, "smape": realised.actual}
        night_of = panel.frequency.last_day(realised.cutoff)
        outcome.add_by_model("realised_errors", night_of, panel.ids, state.errors.candidates, **errors)


def calibrate(night: Night) -> None:
    """Update the combination weights, the scales and the score windows."""
    for settled in night.settled:
        night.state.issuer.learn(settled, night.panel)
        if night.settings.watched or night.panel.shared:
            night.state.past_errors.update(settled, sharded=night.panel.shards > 1)
        if night.state.residuals is not None:
            night.state.residuals.update(settled)
    if night.summary:
        night.summary.share_with(night.state)


def forecast(night: Night) -> None:
    """Roll the pool forward without refitting, and combine it."""
    issuer, panel = night.state.issuer, night.panel
    if night.members is None:
        night.leads, (night.members, night.gaps) = issuer.leads, issuer.forecast(panel, night.run)
    night.paths = issuer.paths(night.members, night.leads)


def watch(night: Night) -> None:
    """Update the martingales, predict each model's coming error, and open incidents."""
    state, panel, settings, outcome = night.state, night.panel, night.settings, night.outcome
    if not settings.watched:
        return
    frequency, alarming = panel.frequency, settings.alarms.per_step(panel.frequency.days)
    if not night.live:
        # The reference model needs only the panel, so it catches up on the first night.
        if settings.alarms.watch == "forecasts":
            state.drift.observe(panel, night.settled, alarming, settings.seed)
        if state.errors.audits(panel.cutoff):
            state.errors.predict(panel, night.paths, settings.errors)
        return
    first_night = state.first_cutoff - state.nights_before
    drifts = state.drift.observe(panel, night.settled, alarming, settings.seed, first_night)
    predicted = state.errors.predict(panel, night.paths, settings.errors)
    expected = state.errors.alarms(panel, predicted, state.issuer.selection, settings.errors)
    given = night.summary.alarms if night.summary else None
    alarms = [*(observed_alarms(night.cleaned, given) if night.cleaned else []), *drifts, *expected]
    alarms = [alarm.dated(frequency) for alarm in alarms]
    night.fleet_alarms = [alarm for alarm in alarms if alarm.unique_id is None]
    if given is not None:
        alarms = [*given, *(alarm for alarm in alarms if alarm.unique_id is not None)]
    outcome.opened, outcome.closed = state.incidents.admit(alarms, panel.last_day, frequency)

    errors = {
        "sd": predicted.sd,
        "low": predicted.low,
        "high": predicted.high,
        "predicted_smape": predicted.mean,
    }
    outcome.add_by_model("predicted_errors", panel.last_day, panel.ids, predicted.candidates, **errors)
    ids, capital = panel.ids, state.drift.log_capital(settings.alarms)
    if night.summary is None:
        ids, capital = np.append(ids, np.array([None])), np.append(capital, state.drift.fleet_log_capital)
    threshold = np.full(len(ids), alarming.log_threshold)
    outcome.add("evidence", panel.last_day, ids, log_capital=capital, log_threshold=threshold)


def issue(night: Night) -> None:
    """Turn the forecasts into distributions, and keep them until their actuals come."""
    state, panel = night.state, night.panel
    assert night.members is not None
    if not night.live and len(night.leads) > len(state.pending.tracked):
        # Only an audit needed the other leads.
        kept = state.pending.tracked - 1
        night.leads, night.members, night.paths = kept + 1, night.members[:, kept], night.paths[..., kept]
    issued, base = state.issuer.issue(panel, night.paths, night.leads, night.gaps)
    if (direct := night.outcome.direct) and state.residuals:
        moved = reconciled(issued.distribution, state.residuals.until(panel.cutoff), direct)
        issued = replace(issued, distribution=moved)
    if night.cleaned:
        issued = adjust(issued, night.cleaned)
    added = night.gaps.added_scale if night.gaps else None
    state.pending.add(panel.cutoff, issued.distribution, base, night.members, issued.model_forecast, added)
    state.cutoff = panel.cutoff
    if night.live:
        if night.summary:
            dependence = state.past_errors.dependence_on(night.summary.factors, len(panel.ids))
        else:
            dependence = state.past_errors.dependence(len(panel.ids), panel.cutoff, night.settings.seed)
        effects = effects_of(state.issuer.champion.pool, panel, night.members, base)
        effects |= reconciliation_effect(base, issued.distribution)
        seasonality = state.issuer.champion.pool.seasonality
        periods = Periods.ahead(
            panel.cutoff, len(night.leads), PERIODS, night.settings.aggregation, panel.frequency
        )
        missing = estimate_missing(night.cleaned, seasonality, periods) if night.cleaned else None
        issued = replace(issued, dependence=dependence, effects=effects, missing=missing)
    if night.live and night.cleaned:
        observed = night.observed
        issued = replace(
            issued,
            past_capacity=night.cleaned.ceilings.on(observed, periods.days_so_far(panel.cutoff)),
            pace=pace_of(observed, night.leads),
            rates=Rates.of(observed.revenue, panel.cutoff, issued.mean) if observed.revenue else None,
        )
    if night.live and night.settings.watched:
        night.outcome.standings = Standings.of(
            state.leaderboard, state.issuer, night.members, base.point, state.first_cutoff
        )
    night.outcome.issued = issued


def plan(night: Night) -> None:
    """Turn alarms into requests for selection or retraining."""
    if not (night.live and night.settings.watched):
        return
    state, panel, settings = night.state, night.panel, night.settings
    opened, incidents = night.outcome.opened, state.incidents.open
    situation = Situation(panel, night.settled, opened, incidents, state.issuer.champion, settings.seed)
    state.requests += state.policy.plan(situation, settings.policy)
    # A selection that has run its term is renewed or ended quietly; only an alarm makes it news.
    due = state.issuer.selection.due(panel.cutoff, settings.errors)
    if len(due) and state.errors.latest is not None:
        state.issuer.selection.select(due, state.errors.latest, panel.cutoff, settings.errors)
    if night.summary is None and (reason := state.errors.training_due(panel.cutoff, panel.frequency)):
        state.requests.append(Request("train_errors", panel.cutoff, reason))


STEPS = (settle, calibrate, forecast, watch, issue, plan)


def run_steps(night: Night, task: Task = untracked, steps: Sequence[Callable[[Night], None]] = STEPS) -> None:
    """Take a night through its steps. Flows, shards, replays and the warm-up all come here."""
    for step in steps:
        task(step)(night)
