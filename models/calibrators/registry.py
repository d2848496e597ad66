"""The calibrators by the names used in paxcast.toml. Each is made from (series, tracked leads, settings)."""

from collections.abc import Callable

from paxcast.data.arrays import Ints
from paxcast.models.calibrators.conformal_gp import ConformalGpCalibrator
from paxcast.models.calibrators.normalised import NormalisedCalibrator
from paxcast.models.calibrators.protocol import Calibrator
from paxcast.models.calibrators.split import SplitCalibrator
from paxcast.models.calibrators.tracking import TrackingCalibrator
from paxcast.models.settings import CalibrationSettings, CalibratorName
from paxcast.models.step_sizes import Steps, StepSizes


def _pooled(series: int, tracked: Ints, settings: CalibrationSettings) -> Calibrator:
    return NormalisedCalibrator.create(series, tracked, settings.window)


def _split(series: int, tracked: Ints, settings: CalibrationSettings) -> Calibrator:
    return SplitCalibrator.create(series, tracked, settings.window, settings.method == "split-normalised")


def _tracking(series: int, tracked: Ints, settings: CalibrationSettings) -> Calibrator:
    return TrackingCalibrator.create(series, tracked, settings.window, _steps(series, tracked, settings))


def _conformal_gp(series: int, tracked: Ints, settings: CalibrationSettings) -> Calibrator:
    return ConformalGpCalibrator.create(series, tracked, _steps(series, tracked, settings))


def _steps(series: int, tracked: Ints, settings: CalibrationSettings) -> StepSizes:
    steps: Steps = "decaying" if settings.method.endswith("-decaying") else "constant"
    streams, recent, patience = (series, len(tracked)), settings.reset_window, settings.reset_rises
    return StepSizes.create(streams, steps, settings.step, settings.step_decay, recent, patience)


CALIBRATORS: dict[CalibratorName, Callable[[int, Ints, CalibrationSettings], Calibrator]] = {
    "pooled": _pooled,
    "split": _split,
    "split-normalised": _split,
    "tracking": _tracking,
    "tracking-decaying": _tracking,
    "conformal-gp": _conformal_gp,
    "conformal-gp-decaying": _conformal_gp,
}
