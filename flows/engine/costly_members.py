"""Finding the costly members' code and weights each night, and running them during a warm-up."""

from dataclasses import replace

import numpy as np

from paxcast.flows.engine.state import State
from paxcast.flows.engine.steps import Night
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.issuing.costly_forecasts import costly_members
from paxcast.models.issuing.pool import Pool

_LEAST_DAYS_APART = 9
"""Between the origins of a warm-up. Closer ones would all see the same weeks."""


def located(pool: Pool, settings: DatasetSettings, state: State | None) -> Pool:
    """Return the pool with its costly members found, at the revisions that the state has pinned."""
    live = costly_members(state.issuer.champion.pool) if state else {}
    found = {
        name: model.located(settings.forecast.folder, live[name].revision if name in live else None)
        for name, model in costly_members(pool).items()
    }
    return replace(pool, models=pool.models | found)


def follow_costly_members(state: State, names: list[str], settings: DatasetSettings) -> str | None:
    """Point the live members to tonight's folder. If one is new or changed, say so: it needs a warm-up."""
    live, wanted = state.issuer.champion.pool, Pool.create(names, settings.forecast.arguments)
    for name, model in costly_members(located(wanted, settings, state)).items():
        if name not in live.models:
            return f"the pool gained the {name} member"
        if model.revision != costly_members(live)[name].revision:
            return f"{name} changed"
        live.models[name] = model
    return None


class WarmUpOrigins:
    """The few nights of a warm-up on which each costly member runs.

    They are among those whose forecasts the error predictor keeps, so that it gets to know them too.
    """

    def __init__(self, state: State, first: int, cutoff: int) -> None:
        nights = np.array([day for day in range(first, cutoff) if state.errors.audits(day)], dtype=np.int64)
        pool, horizon = state.issuer.champion.pool, state.issuer.horizon
        self.origins: dict[str, set[int]] = {}
        for name, model in costly_members(pool).items():
            if model.warm_up and model.found and len(nights):
                apart = min(
                    max(horizon // 2, state.frequency.steps(_LEAST_DAYS_APART)),
                    (cutoff - first) / model.warm_up,
                )
                aims = cutoff - apart * np.arange(1, model.warm_up + 1)
                self.origins[name] = set(nights[np.abs(nights - aims[:, None]).argmin(axis=1)].tolist())

    def run_due(self, night: Night) -> None:
        """Add to the night's members those that are due."""
        due = [name for name, origins in self.origins.items() if night.panel.cutoff in origins]
        if due and night.members is not None:
            for timed_out in night.state.issuer.run_costly(night.panel, night.members, night.leads, due):
                del self.origins[timed_out]
