"""The public data that the benchmarks run on."""

import os
from pathlib import Path

import pandas as pd

from paxcast.data.calendar.named_days import Calendar
from paxcast.data.frames import panel_of
from paxcast.data.panel import Panel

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
