"""From the cells of booking curves and of fares, which both count days before travel, to typed rows."""

from typing import Any

import numpy as np
import pandas as pd

from paxcast.data.partitions import Partitions
from paxcast.data.reading import fares
from paxcast.data.reading.rows import RowReader, as_dates, joined


class CurveReader(RowReader):
    """Reads a booking curve as snapshots. Unless a column has the actual, it is what stood on the day."""

    _reaches_the_day = False

    def read(self) -> Partitions:
        rows = super().read()
        has_actuals = self.layout.value or self._reaches_the_day
        return rows if has_actuals else rows[[name for name in rows.columns if name != "y"]]

    def shaped(self, frame: pd.DataFrame) -> pd.DataFrame:
        layout, height = self.layout, len(frame)
        actuals = self.numbers(layout.value[0]) if layout.value else None
        if layout.curve:
            names = list(layout.curve)
            leads, rows = (
                np.repeat(list(layout.curve.values()), height),
                np.tile(np.arange(height), len(names)),
            )
            frame = self.repeated(frame, len(names)).assign(guests=self.stacked_numbers(names, counts=True))
        elif "as_of" in self.dates:
            leads, rows = self.dates["ds"].days - self.dates["as_of"].days, np.arange(height)
        else:
            leads, rows = self.lead_times(), np.arange(height)
        frame = frame.assign(as_of=as_dates(self.dates["ds"].days[rows] - leads))
        self.tell("Each number is taken for all that was on hand so many days before travel.")
        if actuals is not None:
            return frame.assign(y=actuals[rows])
        self._reaches_the_day |= bool((leads == 0).any())
        if self._reaches_the_day:
            self.tell("What was on hand on the day itself is the actual.", about="actuals")
        else:
            self.tell(
                "It has no actuals: name their column with --value, or send a daily file.", about="actuals"
            )
        return frame.assign(y=frame["guests"].where(leads == 0))


class FareReader(RowReader):
    """Reads fares as daily values by the day of search, with a series for each booking window."""

    def details(self) -> dict[str, Any]:
        roles, travel = self.layout.columns, self.dates["ds"].days
        if "lead_time" in roles:
            self.leads = self.lead_times()
        else:
            self.leads = travel - self.dates["searched_on"].days
            self.blame_cells(np.isnan(self.leads), roles["searched_on"], "a date")
            self.blame(self.leads < 0, lambda _: "searched after the day of travel")
        searched = self.dates["searched_on"].days if "searched_on" in roles else travel - self.leads
        self.tell("Fares are dated by the day of search, with a series per booking window.")
        return {"ds": as_dates(searched)}

    def shaped(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = super().shaped(frame.drop(columns=["moment", "zoned"], errors="ignore"))
        leads = np.tile(self.leads, len(frame) // len(self.leads))
        window = fares.windows(leads, self.settings.booking_windows)
        return frame.assign(unique_id=joined([frame["unique_id"].array, window]))
