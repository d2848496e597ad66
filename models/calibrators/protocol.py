"""What every calibrator does."""

from typing import Protocol

from paxcast.data.arrays import Floats, Ints
from paxcast.models.distribution import Distribution
from paxcast.models.settled import Settled


class Calibrator(Protocol):
    """A stored dataclass, made by `create(series, tracked, ...)`, that learns from settled forecasts."""

    def update(self, settled: Settled) -> None:
        """Learn from one day's actuals."""

    def forget(self, rows: Ints, days: int) -> None:
        """Recalibrate after a change: for the series at `rows`, trust only the last `days` days."""

    def distribution(self, leads: Ints, point: Floats, scale: Floats) -> Distribution:
        """Wrap point forecasts [series, lead] and the expected sizes of their log errors."""
