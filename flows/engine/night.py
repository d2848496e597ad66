"""One night of one state, from its preparation to its last step."""

from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions
from paxcast.flows.engine.broken_members import refit_broken_members
from paxcast.flows.engine.costly_members import follow_costly_members
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.preparation import prepare_fleet
from paxcast.flows.engine.repairs import react
from paxcast.flows.engine.state import State
from paxcast.flows.engine.steps import FleetSummary, Night, Task, forecast, issue, run_steps, untracked
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import Runner, in_turn
from paxcast.models.cleaning.cleaned import clean, in_units
from paxcast.models.distribution import mean_of
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.issuing.costly_forecasts import costly_members
from paxcast.models.totals.groups import group_rows
from paxcast.models.totals.reconciliation import Aggregates, DirectForecasts


def run_night(
    state: State | None,
    panel: Panel,
    settings: DatasetSettings,
    run: Runner = in_turn,
    task: Task = untracked,
    summary: FleetSummary | None = None,
    check_members: bool = False,
) -> Night:
    """Run the night of the panel's cutoff. Without a state, it begins with a first fit."""
    night: Night = task(prepare)(state, panel, settings, run, summary)
    if check_members:
        task(refit_broken_members)(night)
    run_steps(night, task)
    return night


def prepare(
    state: State | None, panel: Panel, settings: DatasetSettings, run: Runner, summary: FleetSummary | None
) -> Night:
    """Get a night ready for its steps. Any new model version is in its outcome."""
    night = prepare_fleet(state, panel, settings, run, summary)
    night.outcome.direct = _forecast_aggregates(night)
    return night


def issue_again(
    state: State, panel: Panel, settings: DatasetSettings, run: Runner, summary: FleetSummary | None = None
) -> Night:
    """Forecast the state's last night from another panel. Nothing is fitted or learned.

    The state is spoiled for later nights, so it must not be saved.
    """
    panel = in_units(panel, state.issuer.units_of(panel.ids))
    cleaned = clean(panel, settings.horizon, settings.capacity, settings.hard_capacity)
    state.follow(cleaned.panel)
    follow_costly_members(state, state.issuer.champion.pool.names, settings)
    night = Night(
        state, cleaned.panel, settings, Outcome(panel.last_day), run, cleaned=cleaned, summary=summary
    )
    if state.aggregates and state.direct:
        history = state.aggregates.history(night.panel).until(panel.cutoff)
        direct = issue_again(state.direct, history, _aggregates_settings(history, night), in_turn)
        night.outcome.direct = _direct_forecasts(state.aggregates, direct, night.panel)
    run_steps(night, steps=(forecast, issue))
    return night


def _forecast_aggregates(night: Night) -> DirectForecasts | None:
    """For MinT, forecast the whole and the groups directly, as a second, small fleet with its own state.

    Their whole night is run, repairs included, and nothing of it is recorded but their state. They get a new
    first fit whenever they are defined anew.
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
    direct = prepare_fleet(state.direct, history, _aggregates_settings(history, night))
    state.direct = direct.state
    run_steps(direct)
    for request in list(direct.state.requests):
        react(Night(direct.state, direct.panel, direct.settings, Outcome(panel.last_day)), request)
    return _direct_forecasts(aggregates, direct, panel)


def _direct_forecasts(aggregates: Aggregates, direct: Night, panel: Panel) -> DirectForecasts:
    assert direct.outcome.issued is not None and direct.state.residuals is not None
    (members, share), rows = aggregates.live(panel), positions(aggregates.names, direct.panel.ids)
    mean, errors = (
        mean_of(direct.outcome.issued.distribution.unadjusted),
        direct.state.residuals.until(panel.cutoff),
    )
    return DirectForecasts(members[rows], share[rows, None] * mean, share[rows, None] * errors)


def _aggregates_settings(history: Panel, night: Night) -> DatasetSettings:
    """Return the settings for forecasting the aggregates.

    The pool lacks the costly members and those that need more than actuals. Nobody sees these predicted
    errors, so the cheapest predictor is used.
    """
    given, pool = night.settings, night.state.issuer.champion.pool
    costly = costly_members(pool)
    names = [name for name in pool.names if pool.traits(name).needs is None and name not in costly]
    return DatasetSettings(
        kind=history.kind,
        frequency=given.frequency,
        horizon=given.horizon,
        seed=given.seed,
        hard_capacity=False,
        forecast=given.forecast.model_copy(update={"pool": tuple(names) or None, "extra": ()}),
        aggregation=given.aggregation,
        errors=ErrorSettings(predictor="recent"),
        policy=given.policy,
    )
