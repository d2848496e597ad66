"""The calibrators by the names used in paxcast.toml. Each is made from (series, tracked leads, window)."""

from collections.abc import Callable
from functools import partial

from paxcast.data.arrays import Ints
from paxcast.models.calibrators.normalised import NormalisedCalibrator
from paxcast.models.calibrators.protocol import Calibrator
from paxcast.models.calibrators.split import SplitCalibrator
from paxcast.models.calibrators.tracking import TrackingCalibrator
from paxcast.models.settings import CalibratorName

CALIBRATORS: dict[CalibratorName, Callable[[int, Ints, int], Calibrator]] = {
    "pooled": NormalisedCalibrator.create,
    "split": partial(SplitCalibrator.create, normalised=False),
    "split-normalised": partial(SplitCalibrator.create, normalised=True),
    "tracking": partial(TrackingCalibrator.create, steps="constant"),
    "tracking-decaying": partial(TrackingCalibrator.create, steps="decaying"),
}
