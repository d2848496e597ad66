"""Pool members that are too slow to run at every origin of a warm-up or a trial."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.models.forecasters.protocol import Forecaster


@dataclass(frozen=True)
class Quantiles:
    """A forecast of the panel's `log` from its cutoff."""

    levels: Floats
    """[level] ascending, with 0.5 among them. That one alone is a point forecast."""
    values: Floats
    """[series, lead, level], NaN where there is no forecast."""


@dataclass
class Costly(Forecaster):
    """A member that runs once a night, for all its series at once, and may give quantiles.

    It stands outside the combination, and `Blend` lays it over the others' calibrated forecast.
    """

    warm_up: int = 4
    """At how many origins the warm-up runs it."""
    revision: str | None = None
    """Tells its code or weights from any others. None while they cannot be found."""

    @property
    def prior_share(self) -> float:
        """The share of a forecast that it most likely deserves, until errors say otherwise."""
        raise NotImplementedError

    @property
    def found(self) -> bool:
        """False if it is known to lack its code or weights, so that a warm-up need not try it."""
        return True

    def located(self, folder: Path, revision: str | None) -> Self:
        """Return a copy that has found its code or weights. `revision` is the one in use so far, if any."""
        raise NotImplementedError

    def quantiles(self, panel: Panel, horizon: int) -> Quantiles:
        """Forecast from the panel's cutoff. An error costs only this forecast, and its text is shown."""
        raise NotImplementedError

    def files(self) -> dict[str, Path]:
        """Return the code that a registered model must take along, by its path from the folder."""
        return {}

    def libraries(self) -> set[str]:
        """Name the distributions that a registered model must install."""
        return set()

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        return np.full((len(panel.ids), len(origins), len(leads)), np.nan)


def check_count(member: str, key: str, value: object, least: int) -> None:
    if not isinstance(value, int) or isinstance(value, bool) or value < least:
        raise PaxcastError(f"forecast.arguments.{member}: {key} must be a whole number from {least} up.")
