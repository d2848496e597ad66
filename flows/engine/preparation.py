"""Getting a dataset's state ready for a night: the first fit, and following changed settings."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Flags
from paxcast.data.days import NEVER
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.plans import Plan, Planned
from paxcast.data.state.axes import realign
from paxcast.flows.engine.costly_members import follow_costly_members, located
from paxcast.flows.engine.outcome import Outcome, Version, candidate_metrics
from paxcast.flows.engine.retraining import resplit
from paxcast.flows.engine.state import RESHARDED, WITHDRAWN, State, model_spec, pool_names
from paxcast.flows.engine.steps import FleetSummary, Night
from paxcast.flows.engine.warm_up import warm_up
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import Runner, in_turn
from paxcast.models.cleaning.cleaned import clean, in_units, outgrown
from paxcast.models.issuing.issuer import Champion
from paxcast.models.issuing.pool import Pool
from paxcast.monitoring.policies.registry import POLICIES
from paxcast.monitoring.policies.werner import Published

_SMALL_FLEET = 500
_REASONS = {WITHDRAWN: "nights in the future were withdrawn", RESHARDED: "the fleet has fewer shards"}


def prepare_fleet(
    state: State | None,
    panel: Panel,
    settings: DatasetSettings,
    run: Runner = in_turn,
    summary: FleetSummary | None = None,
) -> Night:
    """Prepare the night of one fleet: the dataset's series, or their aggregates."""
    if not len(panel.ids):
        raise PaxcastError("There are no actuals up to that cutoff. Ingest some, or choose a later date.")
    outcome = Outcome(panel.last_day)
    panel, rescaled = _follow_units(state, panel)
    cleaned = clean(panel, settings.horizon, settings.capacity, settings.hard_capacity)
    replanned = state is not None and follow_plans(state, cleaned.plans, panel)
    panel = cleaned.panel
    reason = state and ("a plan changed the past" if replanned else _outdated(state, panel, settings))
    reason = reason or (state and follow_costly_members(state, pool_names(panel, settings), settings))
    reason = reason or ("a series' values became too small for its unit" if rescaled else None)
    if state is None or reason:
        state = _first_fit(state, panel, settings, reason or "first fit", outcome, run)
        state.plans = cleaned.plans
        if summary is None and settings.watched:
            outcome.training = state.errors.train(panel.cutoff, settings.errors, settings.seed)
    state.follow(panel)
    state.issuer.unit = panel.unit
    if state.issuer.champion.pool.names != pool_names(panel, settings):
        change_pool(state, panel, settings, outcome, run)
    pool = state.issuer.champion.pool
    if pool.calendar_member and pool.seasonality and not pool.seasonality.knows(panel):
        change_pool(state, panel, settings, outcome, run, refit=[pool.calendar_member])
    if state.policy_name != settings.policy.name:
        state.policy_name = settings.policy.name
        state.policy = POLICIES[state.policy_name](len(panel.ids), panel.cutoff, settings.policy)
    return Night(state, panel, settings, outcome, run, cleaned=cleaned, summary=summary)


def _follow_units(state: State | None, panel: Panel) -> tuple[Panel, bool]:
    """Put the panel in the state's units, and replace any that no longer suit. Tell whether to fit again."""
    if state is None:
        return in_units(panel), False
    kept = state.issuer.units_of(panel.ids)
    panel = in_units(panel, kept)
    changed = outgrown(panel)
    if not changed.any():
        return panel, False
    afresh = np.isin(state.issuer.ids, panel.ids[changed])
    state.drift = realign(state.drift, "series", np.where(afresh, -1, np.arange(len(afresh))))
    learned = (panel.y[changed] > 0).sum(axis=1) >= panel.least_actuals
    return in_units(panel, np.where(changed, np.nan, kept)), bool(learned.any())


def _outdated(state: State, panel: Panel, settings: DatasetSettings) -> str | None:
    """Return the reason why the state needs a new first fit, or None."""
    if state.model_spec != model_spec(settings):
        return _REASONS.get(state.model_spec, "the settings changed")
    if settings.aggregation.reconciliation == "mint" and state.residuals is None:
        return "reconciliation was turned on"
    pool, names = state.issuer.champion.pool, pool_names(panel, settings)
    added = Pool.create([name for name in names if name not in pool.names], settings.forecast.arguments)
    wanted = pool.calendar_member if pool.calendar_member in names else added.calendar_member
    if wanted is None:
        return None
    if pool.seasonality is None:
        return f"the pool gained the {wanted} member"
    return None if pool.seasonality.suits(panel) else "the country changed"


def _first_fit(
    old: State | None,
    panel: Panel,
    settings: DatasetSettings,
    reason: str,
    outcome: Outcome,
    run: Runner,
) -> State:
    """Warm up on the recent past, so that the first forecasts are already calibrated, and fit the pool.

    A large fleet's local models have a handful of parameters each, and go live as they were warmed up.
    """
    horizon, seed = settings.horizon, settings.seed
    version = 1 if old is None else old.versions + 1
    unfitted = located(Pool.create(pool_names(panel, settings), settings.forecast.arguments), settings, old)
    through = np.where(panel.short, NEVER, panel.cutoff)
    state = State.create(panel, Champion(version, unfitted, panel.cutoff, through), settings)
    policy = state.policy
    pool, fitted_on = warm_up(state, panel, settings, run)
    if len(panel.ids) * panel.shards <= _SMALL_FLEET:
        pool = unfitted.fit(panel, horizon, seed, run=run)
    else:
        young = np.flatnonzero(panel.before(fitted_on).short)
        pool = pool.refit(panel, young, horizon, seed, run, shared=True)
    state.issuer.champion, state.policy = Champion(version, pool, panel.cutoff, through), policy
    if old is not None:
        old.follow(panel)
        state.inherit(old)
    if isinstance(policy, Published):
        resplit(
            Night(state, panel, settings, Outcome(panel.last_day), run), policy.first(panel, seed), first=True
        )
    outcome.version = Version(state.issuer, True, reason, _member_metrics(state))
    return state


def change_pool(
    state: State,
    panel: Panel,
    settings: DatasetSettings,
    outcome: Outcome,
    run: Runner,
    refit: Collection[str] = (),
) -> None:
    """Fit the members that were added or are to be `refit`, and drop those that were removed."""
    wanted = Pool.create(pool_names(panel, settings), settings.forecast.arguments)
    kept = {name: model for name, model in state.issuer.champion.pool.models.items() if name in wanted.models}
    added = wanted.models.keys() - kept.keys() | set(refit)
    state.use(
        replace(wanted, models=wanted.models | kept).fit(panel, settings.horizon, settings.seed, added, run)
    )
    state.versions += 1
    champion = state.issuer.champion
    champion.version = state.versions
    if added & set(champion.pool.shared):
        champion.shared_through = panel.cutoff
    if added & set(champion.pool.local):
        champion.local_through = np.where(champion.local_through > NEVER, panel.cutoff, NEVER)
    outcome.version = Version(state.issuer, True, "the pool changed", _member_metrics(state))


def _member_metrics(state: State) -> dict[str, dict[str, float]]:
    """Return each member's running mean absolute log error over the fleet."""
    losses = np.moveaxis(state.issuer.combination.loss, -1, 0)
    return candidate_metrics(dict(zip(state.issuer.champion.pool.names, losses, strict=True)))


_REFIT_DAYS = 14
"""Past days that a plan must change to cause a new first fit. Fewer hardly move the weights and bands,
and the models' levels follow in any case, as they are worked out from the history each night."""
_ONSET_DAYS = 3
"""Days by which an alarm may misplace the start of a drift."""


def follow_plans(state: State, plans: list[Plan], panel: Panel) -> bool:
    """Restart the drift watch for the series whose past a plan changed. Tell whether to fit again too."""
    before, state.plans = state.plans, plans
    if not set(before) ^ set(plans) or state.cutoff < panel.start:
        return False
    old, new = (Planned(held, state.issuer.ids, panel.start, state.cutoff) for held in (before, plans))
    ones = np.ones((len(state.issuer.ids), 1))
    weights = [
        np.where(past.flags("closed") | past.flags("ignore"), 0, np.nan_to_num(past.without_overrides(ones)))
        for past in (old, new)
    ]
    differs = weights[0] != weights[1]
    changed = differs.sum(axis=1)
    _end_explained_drifts(state, differs, panel.start)
    kept = np.where(changed > 0, -1, np.arange(len(changed)))
    state.drift = realign(state.drift, "series", kept)
    return bool(changed.max() >= state.frequency.steps(_REFIT_DAYS, least=3))


def _end_explained_drifts(state: State, differs: Flags, start: int) -> None:
    """Let tonight close each drift incident that began on a day [series, day] that a plan now explains."""
    rows = {name: row for row, name in enumerate(state.issuer.ids.tolist())}
    for at, alarm in enumerate(state.incidents.open):
        since, near_days = state.frequency.step(alarm.since) - start, state.frequency.steps(_ONSET_DAYS)
        near = differs[:, max(since - near_days, 0) : max(since + near_days + 1, 0)]
        concerned = near[[rows[alarm.unique_id]]] if alarm.unique_id in rows else near
        if alarm.kind == "drift" and concerned.any(axis=1).all():
            state.incidents.last_heard[at] = NEVER
