"""What every calibrator does, and the calibrators by the names used in paxcast.toml."""

from collections.abc import Callable
from typing import Protocol

from paxcast.data.arrays import Floats, Ints
from paxcast.models.calibrators.pooled import PooledCalibrator
from paxcast.models.calibrators.split import SplitCalibrator
from paxcast.models.calibrators.tracking import ConformalGpCalibrator, TrackingCalibrator
from paxcast.models.distribution import Distribution
from paxcast.models.settings import CalibrationSettings, CalibratorName
from paxcast.models.settled import Settled
from paxcast.models.step_sizes import Steps, StepSizes


class Calibrator(Protocol):
    """A stored dataclass, made by `create(series, tracked, ...)`, that learns from settled forecasts."""

    def update(self, settled: Settled) -> None:
        """Learn from one day's actuals."""

    def forget(self, rows: Ints, days: int) -> None:
        """Recalibrate after a change: for the series at `rows`, trust only the last `days` days."""

    def distribution(self, leads: Ints, point: Floats, scale: Floats) -> Distribution:
        """Wrap point forecasts [series, lead] and the expected sizes of their log errors."""


def _pooled(series: int, tracked: Ints, settings: CalibrationSettings) -> Calibrator:
    return PooledCalibrator.create(series, tracked, settings.window)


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
