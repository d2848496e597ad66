"""The [alarms] and [policy] sections of paxcast.toml."""

import math
from typing import Annotated, Literal

from pydantic import Field

from paxcast.data.settings import Section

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
PolicyName = Literal["on-alarm", "never", "weekly", "next-k", "s1", "s2", "s3", "s4", "s5", "s6"]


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

    def per_step(self, days: float) -> "AlarmSettings":
        """Return the settings for detectors that bet once in so many days."""
        rate = self.false_alarms_per_year * days
        return self if days == 1 else self.model_copy(update={"false_alarms_per_year": rate})

    @property
    def log_threshold(self) -> float:
        """The log of the capital that raises an alarm.

        No detector gains more than 1 a day on average by chance, so reaching h takes h days on average.
        Where a series has two detectors, each gets half of the false alarms.
        """
        detectors = 2 if self.watches_slowly else 1
        return math.log(self.threshold or detectors * DAYS_A_YEAR / self.false_alarms_per_year)


class PolicySettings(Section):
    """When models are repaired."""

    name: PolicyName = "on-alarm"
    """on-alarm takes the cheapest step that works. next-k retrains on the days after an alarm, as Eliades and
    Papadopoulos do. s1 to s6 are the strategies of Werner et al."""
    cooldown_days: int = Field(default=14, ge=1)
    """How long a series is left alone after a repair."""
    nightly_budget: int = Field(default=2000, ge=1)
    """The most series that on-alarm repairs in one night. The rest follow on later nights."""
    refresh_days: int = Field(default=56, ge=1)
    """Without any alarm, on-alarm tries fresh models this often."""
    trial_days: int = Field(default=14, ge=3, le=90)
    """The last days, kept out of a challenger's fit, on which it must beat the champion."""
    training_days: int = Field(default=28, ge=14, le=365)
    """k: how many actuals next-k waits for after an alarm, and then retrains on."""
    every: int = Field(default=7, ge=1)
    """f: s2, s3 and s4 update before every so many actuals."""
    window: int | None = Field(default=None, ge=28, le=7305)
    """l: the actuals that s2 calibrates on, 214 by default, or that s4 splits, 712 by default."""
    calibration_share: float = Field(default=0.3, ge=0.05, le=0.5)
    """The share of its days that a random split of s1 to s6 calibrates on."""
    jump_rate: float = Field(default=0.01, gt=0, le=1)
    """J of the Simple Jumper of s5 and s6."""
    threshold: float = Field(default=100.0, gt=1)
    """The capital at which s5 and s6 update."""

    @property
    def spec(self) -> str | None:
        """The strategy, if it is one, with its parameters where they differ from the paper's."""
        if not self.name[1:].isdigit():
            return None
        names = {"every", "window", "calibration_share", "jump_rate", "threshold"}
        tuned = self.model_dump(include=names, exclude_defaults=True)
        return f"{self.name} {tuned}" if tuned else self.name
