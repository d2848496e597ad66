"""The predicted-error alarm: a high predicted error together with a low uncertainty."""

import numpy as np

from paxcast.data.panel import Panel
from paxcast.models.error_predictors.cases import Predicted
from paxcast.models.error_predictors.conformal import Conformalised
from paxcast.models.error_predictors.features import ErrorHistory
from paxcast.models.error_predictors.measure import mean_known
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.issuing.selection import Selection
from paxcast.monitoring.alarm import Alarm

_MIN_AUDITS = 10
"""Audits needed before a series' usual error is reliable enough to raise alarms against."""
_MIN_USUAL_ERROR = 0.005
"""Floor on the usual error, so that a series forecast almost exactly does not alarm over a trifle."""
_LABELS = {"smape": "sMAPE", "mase": "MASE"}


def high_and_sure(
    panel: Panel,
    predicted: Predicted,
    record: ErrorHistory,
    selection: Selection,
    predictor: Conformalised,
    settings: ErrorSettings,
) -> list[Alarm]:
    """Judge, for each series, the candidate that carries most of its forecast."""
    rows, used = np.arange(len(panel.ids)), selection.in_use(predicted)
    mean, sd = predicted.mean[rows, used], predicted.sd[rows, used]
    usual = np.maximum(mean_known(record.usual[:, -1], np.diff(predictor.edges)), _MIN_USUAL_ERROR)
    if settings.alarm_bounds == "relative":
        raised = (mean > settings.alarm_level * usual) & (sd < settings.alarm_uncertainty * (mean - usual))
        raised &= record.count[:, -1].max(axis=1) >= _MIN_AUDITS
    else:
        raised = (mean > settings.alarm_level) & (sd < settings.alarm_uncertainty)

    def alarm(row: int) -> Alarm:
        known = not np.isnan(usual[row])
        message = (
            f"The {predicted.candidates[used[row]]} forecast of {panel.ids[row]} for the next "
            f"{predictor.edges[-1]} days is expected to have {_LABELS[predicted.target]} "
            f"{mean[row]:.2f} ± {sd[row]:.2f}" + (f", where {usual[row]:.2f} is usual." if known else ".")
        )
        size = float(mean[row] / (usual[row] if known else settings.alarm_level) - 1)
        name, day = panel.ids[row], panel.cutoff
        return Alarm(day, name, "predicted_error", predictor.name, float(mean[row]), message, day, size)

    return [alarm(row) for row in np.flatnonzero(raised).tolist()]
