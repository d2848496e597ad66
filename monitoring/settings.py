"""The [alarms] section of paxcast.toml."""

import math
from typing import Annotated, Literal

from pydantic import Field

from paxcast.data.section import Section

DetectorName = Literal[
    "tail-cusum",
    "shiryaev-roberts",
    "simple-jumper",
    "mean-jumper",
    "sleeping",
    "dispersion",
    "histogram",
    "kernel",
]

DAYS_A_YEAR = 365.25


class AlarmSettings(Section):
    """How drift is detected."""

    false_alarms_per_year: float = Field(default=0.2, gt=0, le=12)
    """False drift alarms to tolerate per series and year. Fewer means that real ones come a little later."""
    detector: DetectorName = "tail-cusum"
    """How to bet against "nothing has changed"."""
    watch: Literal["reference", "forecasts"] = "reference"
    """Whose one-day errors to watch: a slow reference model's, or the issued forecasts' as in the papers."""
    slow_changes: bool = True
    """Whether to watch for modest falls and slow slides too. It applies when `watch` is "reference"."""
    smallest_change: float = Field(default=0.1, ge=0, lt=1)
    """No drift alarm is raised while the latest errors are, on average, a smaller share than this."""
    threshold: float | None = Field(default=None, gt=1)
    """The capital that raises an alarm, in place of the one that `false_alarms_per_year` implies."""
    jump_rate: float = Field(default=0.01, gt=0, le=1)
    """J of the simple-jumper and dispersion detectors."""
    jump_range: float = Field(default=1.0, gt=0, le=2)
    """E of the simple-jumper and mean-jumper detectors."""
    bins: Annotated[int, Field(ge=2, le=100)] | Literal["growing"] = "growing"
    """Bins of the histogram detector; "growing" is the cube root of the number of days seen."""
    floor: float = Field(default=0.1, ge=0, le=1)
    """The least capital of the histogram and kernel detectors. Above 0 it gives up Ville's bound."""

    @property
    def watches_slowly(self) -> bool:
        return self.slow_changes and self.watch == "reference"

    @property
    def log_threshold(self) -> float:
        """The log of the capital that raises an alarm.

        No detector gains more than 1 a day on average by chance, so reaching h takes h days on average.
        Where a series has two detectors, each gets half of the false alarms.
        """
        detectors = 2 if self.watches_slowly else 1
        return math.log(self.threshold or detectors * DAYS_A_YEAR / self.false_alarms_per_year)
