"""Running the error watch over a fleet's cached forecasts, as the nights would."""

from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.error_fleets import CANDIDATES, Fleet
from paxcast.data.state.axes import positions
from paxcast.models.error_predictors.cases import LabelledErrors, Predicted
from paxcast.models.error_predictors.features import network_inputs
from paxcast.models.error_predictors.measure import natural, period_errors
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.issuing.selection import Selection
from paxcast.models.statistics import mean_known
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.error_watch import ErrorWatch


@dataclass
class Replayed:
    """Each dict is by audited cutoff."""

    predicted: dict[int, Predicted] = field(default_factory=dict)
    actual: dict[int, np.ndarray] = field(default_factory=dict)
    examples: dict[int, LabelledErrors] = field(default_factory=dict)
    """Every series, in order."""
    alarmed: dict[int, list[Alarm]] = field(default_factory=dict)
    trainings: list[tuple[int, str]] = field(default_factory=list)


def replay(fleet: Fleet, settings: ErrorSettings, last: int | None = None) -> Replayed:
    """Run the audited nights up to the cutoff `last`, training whenever it is due."""
    series, out = len(fleet.panel.ids), Replayed()
    watch = ErrorWatch.create(series, CANDIDATES, fleet.horizon, settings)
    selection = Selection.create(series, fleet.horizon, settings)
    for cutoff, paths in fleet.paths.items():
        if last is not None and cutoff > last:
            break
        panel = fleet.until(cutoff)
        watch.settle(panel, settings)
        predicted = out.predicted[cutoff] = watch.predict(panel, paths, settings)
        out.alarmed[cutoff] = watch.alarms(panel, predicted, selection, settings)
        audit, edges = watch.pending[-1], watch.predictor.edges
        out.actual[cutoff] = audit.errors(fleet.panel, edges[[0, -1]])[..., 0]
        errors = audit.errors(fleet.panel, edges)
        # The nights keep whole sequences only when a network is the chosen predictor.
        history, forecast = network_inputs(panel, paths, audit.cases.anchor, fleet.series_days)
        cases = replace(audit.cases, history=history, forecast=forecast)
        out.examples[cutoff] = LabelledErrors(
            np.full(series, cutoff), cases, errors, predicted.mean, np.zeros(series)
        )
        if watch.training_due(cutoff):
            out.trainings.append((cutoff, watch.train(cutoff, settings, seed=0).note))
    return out


def alarmed_rows(fleet: Fleet, alarms: list[Alarm]) -> np.ndarray:
    return positions(fleet.panel.ids, [alarm.unique_id for alarm in alarms])


def selection_errors(fleet: Fleet, run: Replayed, tested: list[int], **changes) -> dict[str, float]:
    """The mean sMAPE over the `tested` cutoffs of each way to choose."""
    series, leads = len(fleet.panel.ids), np.arange(1, fleet.horizon + 1)

    def smape(point: np.ndarray, cutoff: int) -> np.ndarray:
        truth = fleet.panel.at(fleet.panel.y, cutoff + leads)
        forecast = natural(point, fleet.panel)
        return period_errors(forecast[:, None], truth, np.array([0, fleet.horizon]), np.zeros(series))

    def selected(rule: str, on_alarm: bool = False) -> float:
        settings = ErrorSettings(selection=rule, **changes)
        selection, errors = Selection.create(series, fleet.horizon, settings), []
        for cutoff in tested:
            alarmed = alarmed_rows(fleet, run.alarmed[cutoff])
            rows = np.union1d(alarmed, selection.due(cutoff, settings)) if on_alarm else np.arange(series)
            selection.select(rows, run.predicted[cutoff], cutoff, settings)
            errors.append(smape(selection.apply(fleet.paths[cutoff], leads)[0], cutoff))
        return np.nanmean(errors)

    actual = np.concatenate([run.actual[cutoff] for cutoff in tested])
    # Where a member has no forecast it is charged the combination's error.
    means = np.nanmean(np.where(np.isnan(actual), actual[:, -1:], actual), axis=0)
    best = means[:-1].argmin()
    equal = [smape(mean_known(fleet.paths[cutoff][:, :-1].swapaxes(1, 2)), cutoff) for cutoff in tested]
    return {
        f"best single model, in hindsight ({CANDIDATES[best]})": means[best],
        "equal weights": np.nanmean(equal),
        "combination": means[-1],
        **{f"{rule}, every series": selected(rule) for rule in ("recent", "best", "weighted")},
        "weighted, on alarm": selected("weighted", on_alarm=True),
        "oracle, per series": np.nanmean(np.fmin.reduce(actual, axis=1)),
    }
