"""What every detector does."""

from typing import Protocol

from paxcast.data.arrays import Flags, Floats, Ints


class Detector(Protocol):
    """Bets against each stream's p-values being independent and uniform. Its capital measures evidence."""

    def update(self, p: Floats) -> None:
        """Bet on one p-value per stream; NaN leaves its stream as it is."""

    @property
    def log_capital(self) -> Floats:
        """[stream] the natural logarithm of the capital, which starts at 0."""

    def reset(self, streams: Ints | Flags) -> None:
        """Start the given streams afresh."""
