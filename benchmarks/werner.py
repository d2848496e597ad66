"""Tables 2 to 5 of Werner et al., "Evaluation of updating strategies for conformal predictive systems".

The paper's ferry data is private, so these are public stand-ins. As in the paper, each label is seen at once.
"""

import argparse
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from benchmarks import datasets
from paxcast.data import draws
from paxcast.data.arrays import Floats
from paxcast.data.days import to_day
from paxcast.data.loading import read_panel
from paxcast.data.panel import Panel
from paxcast.data.settings import InputSettings
from paxcast.models.calibrators.split import PredictiveSystem
from paxcast.monitoring.policies.werner import Name, Split, Strategy
from paxcast.monitoring.scores import l2_norm

_LEAD = 14


@dataclass(frozen=True)
class Experiment:
    title: str
    panel: Panel
    """One series, from the first training day to the last test day."""
    features: Floats
    """[day, feature]"""
    first_test: int


def calendar_features(panel: Panel) -> Floats:
    dates = pd.to_datetime(np.arange(panel.start, panel.cutoff + 1), unit="D")
    return np.column_stack([dates.weekday, dates.month, dates.weekday >= 5, dates.isocalendar().week])


def toronto() -> list[Experiment]:
    panel, first = datasets.toronto(), to_day("2018-01-01")
    panel = panel.take(np.flatnonzero(panel.ids == "redeemed"))
    panel = panel.until(to_day("2021-12-31"), days=to_day("2022-01-01") - first)
    return [
        Experiment("Toronto ferry, no booking state", panel, calendar_features(panel), to_day("2020-01-01"))
    ]


def hotel() -> list[Experiment]:
    panel, _ = read_panel(datasets.DATA / "bookings/city_hotel.csv.gz", "bookings", InputSettings(), None)
    assert panel.bookings is not None
    days = np.arange(panel.start, panel.cutoff + 1)
    plain = Experiment("City hotel, no booking state", panel, calendar_features(panel), to_day("2016-09-01"))
    features = np.column_stack([plain.features, panel.bookings.lookup(days, days - _LEAD)[0, :, :2]])
    return [replace(plain, title="City hotel, with booking state", features=features), plain]


def run(experiment: Experiment, name: Name, seed: int, trees: int) -> pd.DataFrame:
    """Return each test day's CRPS and p-value, and whether the forest was refitted after it."""
    panel, x, y = experiment.panel, experiment.features.astype(float), experiment.panel.y[0]
    history = panel.until(experiment.first_test - 1)
    # As in the paper, l is the size of the first calibration set for S2, and of the first history for S4.
    length = round(np.isfinite(history.y).sum() * (0.3 if name == "s2" else 1))
    strategy = Strategy.create(name, 1, length=length)
    split: Split | None = strategy.first_split(history, seed)
    days = []
    for day in range(experiment.first_test, panel.cutoff + 1):
        if split and split.training is not None:
            training = np.flatnonzero(split.training[0])
            forest = RandomForestRegressor(trees, random_state=seed).fit(x[training], y[training])
            points = forest.predict(x)
        if split:
            system = PredictiveSystem.calibrate((y - points)[np.flatnonzero(split.calibration[0])])
        actual, point = y[day - panel.start], points[day - panel.start]
        p = system.p_value(actual, point, draws.uniform(panel.keys, day, seed, "tie break"))
        split = strategy.observe(panel.until(day), p, seed)
        days.append((float(system.crps(actual, point)), p[0], bool(split and split.training is not None)))
    return pd.DataFrame(days, columns=["crps", "p", "refitted"])


def main() -> None:
    sets = {"hotel": hotel, "toronto": toronto}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", choices=sets, nargs="+", default=list(sets))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--trees", type=int, default=30)
    options = parser.parse_args()
    for experiment in (experiment for data in options.data for experiment in sets[data]()):
        print(f"\n{experiment.title}\n")
        print("| Strategy | CRPS | First half | Second half | L² norm | First half | Second half | Refits |")
        print("|---|---|---|---|---|---|---|---|")
        for name in get_args(Name):
            runs = [run(experiment, name, seed, options.trees) for seed in range(options.seeds)]
            half = (len(runs[0]) + 1) // 2
            periods = [slice(None), slice(half), slice(half, None)]
            cells = [f"{np.mean([days.crps[period].mean() for days in runs]):.2f}" for period in periods]
            cells += [f"{np.mean([l2_norm(days.p[period]) for days in runs]):.2f}" for period in periods]
            refits = np.mean([days.refitted.sum() for days in runs])
            print(f"| {name.upper()} | {' | '.join(cells)} | {refits:.1f} |", flush=True)


if __name__ == "__main__":
    main()
