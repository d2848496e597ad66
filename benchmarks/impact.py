"""How often the 90% interval of `paxcast impact` holds zero, in real periods in which nothing happened."""

import argparse

import numpy as np
import pandas as pd

from benchmarks.datasets import actuals, chicago, taiwan, toronto
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_date, to_day
from paxcast.data.panel import Panel, panel_of
from paxcast.flows.impact import measure
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import in_turn

LENGTHS = (3, 7, 14, 28)


def stations() -> Panel:
    """Every tenth station, grouped by the first digit of its code."""
    panel = taiwan()
    panel = panel.take(np.arange(0, len(panel.ids), 10))
    for name in panel.ids:
        panel.groups.setdefault(f"{name[0]}…", []).append(name)
    return panel


# Each case's spans in which periods begin. They avoid the pandemic's shocks.
CASES = {
    "taiwan": (stations, [("2019-03-01", "2019-12-20"), ("2020-07-15", "2021-04-01")]),
    "chicago": (lambda: panel_of(chicago(), calendar=Calendar("US")), [("2012-01-01", "2019-12-01")]),
    "toronto": (toronto, [("2018-01-01", "2019-12-01"), ("2023-01-01", "2025-06-01")]),
    "madrid": (
        lambda: panel_of(actuals("benchmarks/madrid_traffic.csv.gz"), calendar=Calendar("ES-MD")),
        [("2019-02-01", "2019-12-01")],
    ),
}


def effects(case: str, periods: int) -> pd.DataFrame:
    """Fit anew before each of so many periods, evenly spread, whose lengths take turns."""
    load, spans = CASES[case]
    panel = load()
    days = np.concatenate([np.arange(to_day(first), to_day(last)) for first, last in spans])
    tables = []
    for at, start in enumerate(days[np.linspace(0, len(days) - 1, periods).astype(int)].tolist()):
        length = LENGTHS[at % len(LENGTHS)]
        known = panel.until(start + length - 1)
        found = measure(known, start, known.cutoff, DatasetSettings(), known.ids, (), in_turn)
        tables.append(found.table().assign(case=case, start=to_date(start), days=length))
    return pd.concat(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--periods", type=int, default=24)
    options = parser.parse_args()
    rows = pd.concat([effects(case, options.periods) for case in options.cases])
    rows["holds zero"] = (rows["q05"] <= 0) & (rows["q95"] >= 0)
    for by in (["case", "level"], ["level", "days"], ["level"]):
        print(rows.groupby(by)["holds zero"].agg(["mean", "size"]).round(3), end="\n\n")


if __name__ == "__main__":
    main()
