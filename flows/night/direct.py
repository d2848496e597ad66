"""Forecasting the whole and the groups directly, for MinT, as a second, small fleet with its own state."""

from collections.abc import Callable

from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions
from paxcast.flows.night.outcome import Outcome
from paxcast.flows.night.state import State, pool_names
from paxcast.flows.night.steps import STEPS, Night
from paxcast.flows.repair.requests import react
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.issuing.mean import mean_of
from paxcast.models.settings import BOOKING_POOL
from paxcast.models.totals.aggregates import Aggregates
from paxcast.models.totals.groups import group_rows
from paxcast.models.totals.reconciliation import DirectForecasts

Prepare = Callable[[State | None, Panel, DatasetSettings], Night]


def forecast_directly(night: Night, prepare: Prepare) -> DirectForecasts | None:
    """Run the aggregates' whole night, repairs included. Nothing of it is recorded but their state.

    They get a new first fit whenever they are defined anew.
    """
    state, panel, settings = night.state, night.panel, night.settings
    aggregates = None
    if settings.aggregation.reconciliation == "mint":
        groups = group_rows(panel.ids, panel.groups, settings.aggregation.group_by_id)
        aggregates = Aggregates.of(panel, groups, state.aggregates)
    else:
        state.residuals = None
    if aggregates is not state.aggregates:
        state.aggregates, state.direct = aggregates, None
    if aggregates is None:
        return None

    history = aggregates.history(panel).until(panel.cutoff)
    direct = prepare(state.direct, history, _settings(history, night))
    state.direct = direct.state
    for step in STEPS:
        step(direct)
    for request in list(direct.state.requests):
        react(Night(direct.state, direct.panel, direct.settings, Outcome(panel.cutoff)), request)

    assert direct.outcome.issued is not None and direct.state.residuals is not None
    (members, share), rows = aggregates.live(panel), positions(aggregates.names, history.ids)
    mean, errors = (
        mean_of(direct.outcome.issued.distribution.unadjusted),
        direct.state.residuals.until(panel.cutoff),
    )
    return DirectForecasts(members[rows], share[rows, None] * mean, share[rows, None] * errors)


def _settings(history: Panel, night: Night) -> DatasetSettings:
    """Keep the pool, less what a sum has no input for. Nobody sees predicted errors, so take cheap ones."""
    given = night.settings
    names = [
        name
        for name in pool_names(night.panel, given)
        if name not in BOOKING_POOL and not name.startswith("outside:")
    ]
    return DatasetSettings(
        kind=history.kind,
        horizon=given.horizon,
        seed=given.seed,
        hard_capacity=False,
        forecast=given.forecast.model_copy(update={"pool": tuple(names) or None, "extra": ()}),
        aggregation=given.aggregation,
        errors=ErrorSettings(predictor="recent"),
        policy=given.policy,
    )
