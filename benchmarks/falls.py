"""Falls planted in real series, and how many the drift watch reports: `python -m benchmarks.falls`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.alarms import incidents, published
from benchmarks.datasets import DATA, actuals, taiwan, toronto
from benchmarks.networks import airports, city
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.panel import Panel, panel_of

FALLS = [(0.5, 1, 28), (0.3, 1, 28), (0.3, 90, 120)]
"""The share lost, the days that the fall takes, and the days within which an alarm counts."""


def caught(panel: Panel, first: str, last: str, seeds: int) -> list[float]:
    """Return the share of each fall that was reported, and the alarms a year of an untouched series.

    For each seed, a sixth of the series get each fall on a day from March to August. Seeds rotate the sixths.
    """
    panel, year, hits, false, untouched = panel.until(to_day(last)), last[:4], [[], [], []], 0, 0
    days, order = (
        np.arange(panel.start, panel.cutoff + 1),
        np.random.default_rng(0).permutation(len(panel.ids)),
    )
    for seed in range(seeds):
        starts = np.random.default_rng(seed).integers(
            to_day(f"{year}-03-01"), to_day(f"{year}-09-01"), len(order)
        )
        kinds, y = (order + seed) % 6, panel.y.copy()
        for kind, (lost, length, _) in enumerate(FALLS):
            rows = kinds == kind
            y[rows] = (y[rows] * (1 - lost * np.clip((days - starts[rows, None] + 1) / length, 0, 1))).round()
        opened = incidents(replace(panel, y=y), first, last)
        for name, kind, start in zip(panel.ids, kinds, starts, strict=True):
            waited = [to_day(cutoff) - start for cutoff in opened.cutoff[opened.unique_id == name]]
            if kind < len(FALLS):
                hits[kind].append(any(0 <= wait < FALLS[kind][2] for wait in waited))
            else:
                false, untouched = false + len(waited), untouched + 1
    years = untouched * (to_day(last) - to_day(first) + 1) / 365
    return [*(float(np.mean(each)) for each in hits), false / years]


def madrid_buses() -> Panel:
    table = pd.read_csv(DATA / "as-published/madrid_buses.csv.gz", sep=";", dtype={"Linea": str})
    table.columns = ["ds", "unique_id", "y"]
    return panel_of(table.groupby(["ds", "unique_id"], as_index=False).sum(), calendar=Calendar("ES-MD"))


if __name__ == "__main__":
    traffic = panel_of(actuals("benchmarks/madrid_traffic.csv.gz"), calendar=Calendar("ES-MD"))
    metro = panel_of(actuals("arena/sao_paulo_metro.csv.gz"), calendar=Calendar("BR-SP"))
    sydney = panel_of(actuals("arena/sydney_transit.csv.gz"), calendar=Calendar("AU-NSW"))
    chicago = published("chicago_cta.csv", "service_date", ["bus", "rail_boardings"])
    print("| Fleet | 50% fall | 30% fall | Slide | Alarms a year, untouched |\n|---|---|---|---|---|")
    for name, *case in (
        ("Taiwan rail, 2019", taiwan(), "2019-01-01", "2019-12-31", 6),
        ("São Paulo metro, 2024", metro, "2024-01-01", "2024-12-31", 6),
        ("Sydney transit, 2024", sydney, "2024-01-01", "2024-12-31", 6),
        ("Simulated airports, 2024", airports(), "2024-01-01", "2024-12-31", 2),
        ("Simulated city lines, 2024", city(), "2024-01-01", "2024-12-31", 2),
        ("Madrid road sensors, 2019", traffic, "2019-01-01", "2019-12-31", 6),
        ("Madrid buses, 2025, with no earlier year", madrid_buses(), "2025-03-01", "2025-11-30", 2),
        ("Chicago transit, 2019", chicago, "2019-01-01", "2019-12-31", 6),
        ("Toronto ferry, 2019", toronto(), "2019-01-01", "2019-12-31", 6),
    ):
        print("| {} | {:.0%} | {:.0%} | {:.0%} | {:.2f} |".format(name, *caught(*case)), flush=True)
