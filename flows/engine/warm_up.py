"""The warm-up: a replay of the recent past, from which the first night has its weights and its bands.

It runs the night's own steps. Models are fitted only on the days before each stretch of it, so no forecast
has seen its target.
"""

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from paxcast.data import progress
from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions
from paxcast.flows.engine.costly_members import WarmUpOrigins
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.state import State
from paxcast.flows.engine.steps import STEPS, Night, calibrate, run_steps, settle
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import Runner
from paxcast.models.issuing.pool import Pool
from paxcast.models.leads import ORIGIN_STEP, tracked_leads
from paxcast.models.seasonality.model import FULL_YEAR

_USUAL_DAYS, _NIGHTLY_DAYS = 120, 70
"""Its days before any horizon is added, and the last of them, each of which is forecast from. Before those,
only every `ORIGIN_STEP`-th day is."""
_HORIZONS, _MOST_DAYS = 9, 1095
"""Further horizons that the warm-up covers, and its most days. A horizon's errors count as about one."""
_YEARS, _LEAST_STEPS, _MOST_STEPS = 8, 40, 120
"""The warm-up of weeks, months or quarters."""
_SERIES_DAYS = 600_000
"""The most series × days to warm up on. A large fleet gives enough scores in fewer days."""
_BOOKING_COST = 10
"""A series with bookings takes about as long to forecast as this many without."""
_CALENDAR_DAYS, _REFIT_DAYS = 125, 365
"""How often the calendar and the other members are fitted again. Those take longer, and age less."""
_FORECASTS_AT_ONCE = 2_000_000


def warm_up(state: State, panel: Panel, settings: DatasetSettings, run: Runner) -> tuple[Pool, int]:
    """Run the nights before the cutoff on a new state. Return the last pool and the day of its full fit."""
    first = _first_origin(panel, settings.horizon)
    year = panel.frequency.year
    calendar_days, refit_days = (
        (_CALENDAR_DAYS, _REFIT_DAYS) if panel.frequency.daily else (year // 2 + 2, 3 * year)
    )
    stretches = max(round((panel.cutoff - first) / calendar_days), 1)
    edges = np.linspace(first, panel.cutoff, stretches + 1).astype(int).tolist()
    pool = unfitted = state.issuer.champion.pool
    learned, costly = NEVER, WarmUpOrigins(state, first, panel.cutoff)
    for begin, end in pairwise(edges):
        wanted = [name] if (name := pool.calendar_member) else []
        if begin - learned >= refit_days:
            wanted, learned = list(pool.models), begin
        pool = pool.fit(panel.before(begin), settings.horizon, settings.seed, wanted, run)
        # The steps ask the champion only for the calendar's effects.
        state.issuer.champion.pool = unfitted.sharing(pool)
        for night in _nights(state, pool, panel, range(begin, end), settings, run):
            costly.run_due(night)
            run_steps(night, steps=(settle, calibrate) if night.members is None else STEPS)
            progress.report("Warming up", night.panel.cutoff - first + 1, panel.cutoff - first)
    state.follow(panel)
    return pool, learned


def _first_origin(panel: Panel, horizon: int) -> int:
    """Return the day on which the warm-up begins."""
    width, usual = panel.y.shape[1], _USUAL_DAYS + horizon
    if not panel.frequency.daily:
        steps = min(
            max(_YEARS * panel.frequency.year, _LEAST_STEPS),
            _MOST_STEPS,
            _SERIES_DAYS // 3 // (len(panel.ids) * panel.shards) + horizon,
        )
        return panel.cutoff - min(steps, max(width - panel.frequency.year - 2, width // 2))
    # Errors made without a year of history say little of a model that has one.
    days = min(_USUAL_DAYS + _HORIZONS * horizon, max(width - FULL_YEAR, min(usual, _USUAL_DAYS + 28)))
    # A series that is out of season, or runs once a week, has its actuals further back.
    proven = panel.sample.y[panel.sample.counts >= _USUAL_DAYS]
    if len(proven):
        back = ((~np.isnan(proven[:, ::-1])).cumsum(axis=1) >= _USUAL_DAYS).argmax(axis=1)
        days = max(days, int(np.quantile(back, 0.95)))
    cost = len(panel.ids) * panel.shards * (1 if panel.bookings is None else _BOOKING_COST)
    affordable = max(_SERIES_DAYS // cost, 28) + horizon
    return int(panel.cutoff - min(days, affordable, _MOST_DAYS, width * 2 // 3))


def _nights(
    state: State, pool: Pool, panel: Panel, days: range, settings: DatasetSettings, run: Runner
) -> Iterator[Night]:
    """Yield the nights of `days` that forecast, with their members, or that have something to settle.

    Many are forecast in one pass.
    """
    tracked, every, audits = tracked_leads(settings.horizon), state.issuer.leads, state.errors.audits
    at_once = max(_FORECASTS_AT_ONCE // (len(panel.ids) * len(tracked)), 1)
    nightly = panel.cutoff - (_NIGHTLY_DAYS if panel.frequency.daily else _MOST_STEPS)
    origins = np.array([day for day in days if day >= nightly or day % ORIGIN_STEP == 0 or audits(day)])

    def forecasts(begin: int) -> list[tuple[Ints, Floats]]:
        some = origins[begin : begin + at_once]
        whole = (
            np.array([audits(origin) for origin in some.tolist()])
            & settings.watched
            & (len(tracked) < len(every))
        )
        made: dict[int, tuple[Ints, Floats]] = {}
        for leads, own in ((tracked, some[~whole]), (every, some[whole])):
            if len(own):
                members = pool.predict(panel, own, leads, run).swapaxes(0, 1)
                made |= {origin: (leads, each) for origin, each in zip(own, members, strict=True)}
        return [made[origin] for origin in some]

    made = chain.from_iterable(map(forecasts, range(0, len(origins), at_once)))
    for day in days:
        if day in origins or day in state.pending.waiting:
            past = panel.until(day)
            state.follow(past)
            night = Night(state, past, settings, Outcome(past.last_day), live=False)
            if day in origins:
                night.leads, night.members = next(made)
                if len(past.ids) < len(panel.ids):
                    night.members = night.members[positions(panel.ids, past.ids)]
            yield night
