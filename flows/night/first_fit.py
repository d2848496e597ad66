"""Getting a dataset's state ready for a night: the first fit, and following changed settings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions
from paxcast.flows.night.late_plans import follow_plans
from paxcast.flows.night.outcome import Outcome, Version, standings
from paxcast.flows.night.state import State, model_spec, pool_names
from paxcast.flows.night.steps import STEPS, Night
from paxcast.flows.progress import Progress, unwatched
from paxcast.flows.repair.resplit import resplit
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.cleaning.cleaned import clean
from paxcast.models.issuing.issuer import Champion
from paxcast.models.issuing.pool import Pool
from paxcast.models.leads import tracked_leads
from paxcast.models.shards import Runner, ahead, in_turn
from paxcast.monitoring.policies.published import Published
from paxcast.monitoring.policies.registry import POLICIES

_WARM_UP_DAYS = 120
_WARM_UP_SERIES_DAYS = 600_000
"""A large fleet gives enough scores in fewer days."""
_FORECASTS_AT_ONCE = 4_000_000


def prepare(
    state: State | None,
    panel: Panel,
    settings: DatasetSettings,
    run: Runner = in_turn,
    progress: Progress = unwatched,
) -> Night:
    """Return the night of the panel's cutoff, ready for `STEPS`. Any new version is in its outcome."""
    if not len(panel.ids):
        raise PaxcastError("There are no actuals up to that cutoff. Ingest some, or choose a later date.")
    outcome = Outcome(panel.cutoff)
    cleaned = clean(panel, settings.horizon, settings.capacity, settings.hard_capacity)
    replanned = state is not None and follow_plans(state, cleaned.plans, panel)
    panel = cleaned.panel
    if state is None or replanned or state.model_spec != model_spec(settings):
        state = _first_fit(state, panel, settings, outcome, run, progress)
        state.plans = cleaned.plans
    state.follow(panel)
    if state.issuer.champion.pool.names != pool_names(panel, settings):
        _change_pool(state, panel, settings, outcome, run)
    if state.policy_name != settings.policy.name:
        state.policy_name = settings.policy.name
        state.policy = POLICIES[state.policy_name](len(panel.ids), panel.cutoff, settings.policy)
    return Night(state, panel, settings, outcome, run, cleaned=cleaned)


def _first_fit(
    old: State | None,
    panel: Panel,
    settings: DatasetSettings,
    outcome: Outcome,
    run: Runner,
    progress: Progress,
) -> State:
    """Fit the pool, and backtest the last months so that the first forecasts are already calibrated.

    The shared models could learn those months by heart, so the warm-up runs on copies that have not seen
    them. A local model has a handful of parameters and is fitted once.
    """
    horizon, seed = settings.horizon, settings.seed
    days = min(_WARM_UP_DAYS, max(_WARM_UP_SERIES_DAYS // len(panel.ids), 28)) + horizon
    first = panel.cutoff - min(days, panel.y.shape[1] * 2 // 3)
    unfitted = Pool.create(pool_names(panel, settings), settings.forecast.arguments)
    pool = unfitted.fit(panel, horizon, seed, run=run)
    version = 1 if old is None else old.versions + 1
    champion = Champion(version, pool, panel.cutoff, np.where(panel.short, NEVER, panel.cutoff))

    state = State.create(panel, champion, settings)
    policy = state.policy
    unaware = pool.fit(panel.until(first), horizon, seed, only=pool.shared)
    for night in _warm_up(state, unaware, panel, first, settings, run):
        for step in STEPS:
            step(night)
        progress("Warming up", night.panel.cutoff - first + 1, panel.cutoff - first)
    state.follow(panel)
    state.issuer.champion, state.policy = champion, policy
    if old is not None:
        old.follow(panel)
        state.incidents, state.drift, state.magnified = old.incidents, old.drift, old.magnified
    if isinstance(policy, Published):
        resplit(
            Night(state, panel, settings, Outcome(panel.cutoff), run), policy.first(panel, seed), first=True
        )
    outcome.training = state.errors.train(panel.cutoff, settings.errors, seed)
    reason = "first fit" if old is None else "the settings changed"
    if old is not None and old.model_spec == state.model_spec:
        reason = "a plan changed the past"
    outcome.version = Version(state.issuer, True, reason, _standings(state))
    return state


def _warm_up(
    state: State, pool: Pool, panel: Panel, first: int, settings: DatasetSettings, run: Runner
) -> Iterator[Night]:
    """Yield the nights from `first` to the eve of the cutoff.

    Many are forecast in one pass, and the next pass runs on the idle cores while these are played.
    """
    tracked, every, audits = tracked_leads(settings.horizon), state.issuer.leads, state.errors.audits
    at_once = max(_FORECASTS_AT_ONCE // (len(panel.ids) * len(tracked)), 1)

    def forecasts(begin: int) -> list[tuple[int, Ints, Floats]]:
        origins = np.arange(begin, min(begin + at_once, panel.cutoff))
        made = pool.predict(panel, origins, tracked, run)
        return [
            (origin, every, pool.predict(panel, np.array([origin]), every, run)[:, 0])
            if audits(origin) and len(tracked) < len(every)
            else (origin, tracked, made[:, at])
            for at, origin in enumerate(origins.tolist())
        ]

    for origin, leads, members in chain.from_iterable(ahead(forecasts, range(first, panel.cutoff, at_once))):
        past = panel.until(origin)
        state.follow(past)
        if len(past.ids) < len(panel.ids):
            members = members[positions(panel.ids, past.ids)]
        yield Night(state, past, settings, Outcome(origin), live=False, leads=leads, members=members)


def _change_pool(
    state: State, panel: Panel, settings: DatasetSettings, outcome: Outcome, run: Runner
) -> None:
    """Fit the members that were added, and drop those that were removed."""
    wanted = Pool.create(pool_names(panel, settings), settings.forecast.arguments)
    kept = {name: model for name, model in state.issuer.champion.pool.models.items() if name in wanted.models}
    added = wanted.models.keys() - kept.keys()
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
    outcome.version = Version(state.issuer, True, "the pool changed", _standings(state))


def _standings(state: State) -> dict[str, dict[str, float]]:
    """Return each member's running mean absolute log error over the fleet."""
    losses = np.moveaxis(state.issuer.combination.loss, -1, 0)
    return standings(dict(zip(state.issuer.champion.pool.names, losses, strict=True)))
