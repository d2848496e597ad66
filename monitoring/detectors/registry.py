"""The detectors that a user can choose, each made for a number of streams."""

from collections.abc import Callable

from paxcast.models.betting import Jumper, Sleeper
from paxcast.monitoring.detectors.histogram import Histogram
from paxcast.monitoring.detectors.kernel import Kernel
from paxcast.monitoring.detectors.protocol import Detector
from paxcast.monitoring.detectors.tail import TailBet
from paxcast.monitoring.settings import AlarmSettings, DetectorName

DETECTORS: dict[DetectorName, Callable[[int, AlarmSettings], Detector]] = {
    "tail-cusum": lambda streams, _: TailBet.create(streams),
    "shiryaev-roberts": lambda streams, _: TailBet.create(streams, summed=True),
    "simple-jumper": lambda streams, chosen: Jumper.simple(streams, chosen.jump_rate, chosen.jump_range),
    "mean-jumper": lambda streams, chosen: Jumper.mean(streams, extent=chosen.jump_range),
    "sleeping": lambda streams, _: Sleeper.create(streams),
    "dispersion": lambda streams, chosen: Jumper.dispersion(streams, chosen.jump_rate),
    "histogram": lambda streams, chosen: Histogram.create(streams, chosen.bins, chosen.floor),
    "kernel": lambda streams, chosen: Kernel.create(streams, chosen.floor),
}
