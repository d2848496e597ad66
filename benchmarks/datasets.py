"""The public data that the benchmarks run on."""

import os
from pathlib import Path

import pandas as pd

from paxcast.data.calendar.named_days import Calendar
from paxcast.data.panel import Panel, panel_of

SHARED = Path(os.environ.get("PAXCAST_SHARED", Path(__file__).resolve().parents[2] / "shared"))
DATA = SHARED / "data"
OUT = Path(__file__).resolve().parent / "out"


def actuals(name: str) -> pd.DataFrame:
    """Read a table of `unique_id`, `ds` and `y`, such as "demand/toronto_ferry.csv"."""
    return pd.read_csv(DATA / name, dtype={"unique_id": str}, parse_dates=["ds"])


def taiwan() -> Panel:
    return panel_of(actuals("demand/taiwan_rail.csv.gz"), calendar=Calendar("TW"))


def toronto() -> Panel:
    return panel_of(actuals("demand/toronto_ferry.csv"), calendar=Calendar("CA"))


def chicago() -> pd.DataFrame:
    """Bus and rail boardings, as `unique_id`, `ds` and `y`."""
    return _stacked("as-published/chicago_cta.csv", "service_date", "^(bus|rail_boardings)$")


def new_york() -> pd.DataFrame:
    """The seven modes' daily totals, in the same columns."""
    return _stacked("as-published/new_york_mta.csv", "Date", "Total")


def _stacked(name: str, date: str, series: str) -> pd.DataFrame:
    wide = pd.read_csv(DATA / name, index_col=date, parse_dates=True, date_format="%m/%d/%Y")
    wide = wide[~wide.index.duplicated()].filter(regex=series)
    return wide.rename_axis(index="ds", columns="unique_id").stack().reset_index(name="y")
