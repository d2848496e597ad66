"""The protocol of a detector, and every detector by its name in the settings."""

from collections.abc import Callable
from typing import Protocol

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.models.betting import Jumper, Sleeper
from paxcast.monitoring.detectors.histogram import Histogram
from paxcast.monitoring.detectors.kernel import Kernel
from paxcast.monitoring.detectors.tail import TailBet
from paxcast.monitoring.settings import AlarmSettings, DetectorName


class Detector(Protocol):
    """Bets against each stream's p-values being independent and uniform. Its capital measures evidence."""

    def update(self, p: Floats) -> None:
        """Bet on one p-value per stream; NaN leaves its stream as it is."""

    @property
    def log_capital(self) -> Floats:
        """[stream] the natural logarithm of the capital, which starts at 0."""

    def reset(self, streams: Ints | Flags) -> None:
        """Start the given streams afresh."""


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
