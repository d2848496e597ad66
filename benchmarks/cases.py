"""The accuracy experiments: the data, the nights that are replayed and those that are scored."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA, actuals
from benchmarks.score import score
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.loading import read_panel
from paxcast.data.panel import Panel, panel_of
from paxcast.data.settings import InputSettings

HORIZON = 14


@dataclass(frozen=True)
class Case:
    title: str
    file: str
    country: str | None
    start: str
    """The first cutoff of the replay."""
    first: str
    """The first cutoff that is scored."""
    end: str
    every: int = 23
    bookings: str | None = None
    """Booking records, whose forecasts are scored at the last lead only."""
    stride: int = 1
    """Take every n-th series."""

    @cached_property
    def panel(self) -> Panel:
        if self.bookings:
            return read_panel(DATA / self.bookings, "bookings", InputSettings(), self.country)[0]
        whole = panel_of(actuals(self.file), calendar=Calendar(self.country))
        return whole.take(np.arange(0, len(whole.ids), self.stride))

    @property
    def scored_cutoffs(self) -> range:
        return range(to_day(self.first), to_day(self.end) + 1, self.every)

    def thinned(self, stride: int) -> "Case":
        return self if stride == 1 else replace(self, title=f"{self.title}, 1 in {stride}", stride=stride)

    def score(self, forecasts: pd.DataFrame) -> dict[str, float]:
        """Score the `forecasts` table of the scored cutoffs."""
        forecasts = forecasts.astype({"ds": "datetime64[ns]", "cutoff": "datetime64[ns]"})
        if self.bookings:
            forecasts = forecasts[(forecasts["ds"] - forecasts["cutoff"]).dt.days == HORIZON]
        return score(actuals(self.file), forecasts)

    def cell(self, scores: dict[str, float]) -> str:
        """Give the loss, the coverage of the 90% band and its worst quarter."""
        loss = f"{scores['crps']:.2f}" if self.bookings else f"{scores['relative_crps']:.3f}"
        return f"{loss} / {scores['coverage_90']:.3f} / {scores['worst_quarter_coverage_90']:.3f}"


CASES = {
    "taiwan": Case(
        "Taiwan rail", "demand/taiwan_rail.csv.gz", "TW", "2019-01-01", "2020-01-01", "2022-12-17"
    ),
    "toronto": Case(
        "Toronto ferry", "demand/toronto_ferry.csv", "CA", "2019-01-01", "2019-01-01", "2022-12-17"
    ),
    "hotel": Case(
        "City hotel",
        "bookings/city_hotel_arrivals.csv",
        "PT",
        *("2016-08-18", "2016-08-18", "2017-08-17"),
        every=1,
        bookings="bookings/city_hotel.csv.gz",
    ),
}
