"""Totals of the months and years that lie 1 to 18 months ahead, beside last year's figures."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.datasets import actuals, chicago
from benchmarks.season import CASES as SEASONS
from benchmarks.season import YEAR, Season, every
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.panel import Panel, panel_of
from paxcast.flows.engine.replay import replay
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.issuing.issued import Issued
from paxcast.models.totals.groups import days_searched
from paxcast.models.totals.settings import MONTHS, AggregationSettings
from paxcast.models.totals.totals import Totals

HORIZON = 549


def _sao_paulo() -> pd.DataFrame:
    rows = actuals("arena/sao_paulo_metro.csv.gz")
    return rows[rows["unique_id"].isin(sorted(set(rows["unique_id"]))[::7])]


CASES = {
    "toronto": SEASONS["toronto"],
    "chicago": Season("Chicago transit", chicago, "US", every(293, 7, "2013-09-15")),
    "sao-paulo": Season("São Paulo metro", _sao_paulo, "BR-SP", every(214, 3, "2023-06-10")),
}


def scored(issued: Issued, panel: Panel) -> pd.DataFrame:
    """Return a row for each series in each whole month ahead, and in each year that begins with a quarter."""
    history, leads = panel.at(panel.y, days_searched(issued.cutoff)), issued.distribution.leads
    days, parts = issued.cutoff + leads, []
    y, last_year = (panel.at(panel.y, each) for each in (days, days - YEAR * -(-leads // YEAR)))
    months = Totals(issued, history, panel.kind, AggregationSettings(), ["month"], only=set(issued.ids))
    years = (replace(months, by=["year"], settings=AggregationSettings(year_starts=m)) for m in MONTHS[::3])
    for totals in (months, *years):
        table = pd.concat(part.to_pandas() for part in totals.tables({}))
        table["y"], table["last_year"] = (totals.add(each, days).ravel() for each in (y, last_year))
        ahead = (totals.periods.start > issued.cutoff) & (totals.periods.end <= panel.cutoff)
        parts.append(table[np.tile(ahead, len(totals.rows))])
    return pd.concat(parts)


def cells(rows: pd.DataFrame) -> list[str]:
    """Give the mean percentage errors, the forecasts' sum over the actuals', and the 90% band's coverage."""
    errors = [f"{(rows[name] / rows['y'] - 1).abs().mean():.1%}" for name in ("last_year", "mean")]
    bias, covered = rows["mean"].sum() / rows["y"].sum() - 1, rows["y"].between(rows["q05"], rows["q95"])
    return [f"{len(rows):,}", *errors, f"{bias:+.1%}", f"{covered.mean():.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=CASES, default=list(CASES))
    print("| Data | Period | Totals | Last year's figures | paxcast | Bias | Covers |\n" + "|---" * 7 + "|")
    for case in (CASES[name] for name in parser.parse_args().data):
        panel = panel_of(case.read(), calendar=Calendar(case.country))
        nights = (replay(panel, day, day, DatasetSettings(horizon=HORIZON)).last for day in case.cutoffs)
        for period, rows in pd.concat(scored(issued, panel) for issued in nights).groupby("period"):
            print("|", " | ".join([case.title, str(period), *cells(rows)]), "|", flush=True)


if __name__ == "__main__":
    main()
