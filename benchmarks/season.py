"""First fits with a horizon of a year, beside Prophet and the same weekday last year."""

import argparse
import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.datasets import actuals, chicago, new_york
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.panel import Panel, panel_of
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.flows.engine.replay import replay
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.distribution import LEVELS

LEADS = np.arange(1, 366)
RANGES = ((1, 28), (29, 90), (91, 365))
YEAR = 364


@dataclass(frozen=True)
class Season:
    title: str
    read: Callable[[], pd.DataFrame]
    country: str | None
    cutoffs: list[int]
    history_days: int = 1461


def every(days: int, count: int, *firsts: str) -> list[int]:
    return [to_day(first) + days * number for first in firsts for number in range(count)]


def _toronto() -> pd.DataFrame:
    return actuals("demand/toronto_ferry.csv")


CASES = {
    "toronto": Season("Toronto ferry", _toronto, "CA", every(107, 4, "2017-09-15", "2023-09-15")),
    "chicago": Season("Chicago transit", chicago, "US", every(93, 8, "2017-01-20")),
    "no-country": Season("Chicago, no country", chicago, None, every(279, 3, "2017-01-20")),
    "young": Season("Chicago, 13 months of history", chicago, "US", every(293, 6, "2012-01-20"), 396),
    "pandemic": Season("New York, history from March 2020", new_york, "US", every(260, 3, "2022-06-20")),
}


def ours(past: Panel) -> np.ndarray:
    """Like the peers, return [series, lead, level]."""
    result = replay(past, past.cutoff, past.cutoff, DatasetSettings(horizon=len(LEADS)))
    table = pa.concat_tables(result.forecasts()).to_pandas()
    return table[list(QUANTILE_COLUMNS)].to_numpy(float).reshape(len(past.ids), len(LEADS), -1)


def prophet(past: Panel) -> np.ndarray:
    """With multiplicative seasons, the country's holidays and its own predictive samples."""
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    days = np.arange(past.start, past.cutoff + len(LEADS) + 1).astype("datetime64[D]")
    quantiles = []
    for y in past.y:
        model = Prophet(seasonality_mode="multiplicative", yearly_seasonality=True, daily_seasonality=False)
        if past.calendar.country:
            model.add_country_holidays(past.calendar.country)
        model.fit(pd.DataFrame({"ds": days[: len(y)], "y": y}), seed=0)
        np.random.seed(0)  # noqa: NPY002  Prophet draws from the global generator.
        samples = model.predictive_samples(pd.DataFrame({"ds": days[len(y) :]}))["yhat"]
        quantiles.append(np.quantile(samples, LEVELS, axis=1).T)
    return np.maximum(quantiles, 0)


def last_year(past: Panel) -> np.ndarray:
    """The same weekday last year, spread by how the last year's days differed from the year before."""
    point = past.at(past.log, past.cutoff + LEADS - YEAR * -(-LEADS // YEAR))
    point = pd.DataFrame(point).ffill(axis=1).bfill(axis=1).to_numpy()
    changes = (past.log[:, YEAR:] - past.log[:, :-YEAR])[:, -YEAR:]
    spread = np.nanquantile(np.hstack([changes, -changes]), LEVELS, axis=1).T
    return np.maximum(np.expm1(point[..., None] + spread[:, None]), 0)


METHODS = {"Same weekday last year": last_year, "Prophet": prophet, "**paxcast**": ours}


def cells(quantiles: np.ndarray, y: np.ndarray) -> list[str]:
    """Give each range's CRPS over the mean actual and its coverage, both averaged over the series."""
    errors = y[..., None] - quantiles
    crps = 2 * (errors * (LEVELS - (errors < 0))).mean(axis=-1)
    inside = np.where(np.isnan(y), np.nan, (errors[..., 0] >= 0) & (errors[..., -1] <= 0))
    found = []
    for first, last in RANGES:
        loss, size, covered = (np.nanmean(part[..., first - 1 : last], (0, 2)) for part in (crps, y, inside))
        found.append(f"{np.mean(loss / size):#.3g} / {covered.mean():.2f}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=CASES, default=list(CASES))
    print("| Data | Method |", " | ".join(f"{first}–{last}" for first, last in RANGES), "|")
    print("|---|---|---|---|---|")
    for case in (CASES[name] for name in parser.parse_args().data):
        panel = panel_of(case.read(), calendar=Calendar(case.country))
        y = np.array([panel.at(panel.y, cutoff + LEADS) for cutoff in case.cutoffs])
        for name, method in METHODS.items():
            quantiles = np.array([method(panel.until(cutoff, case.history_days)) for cutoff in case.cutoffs])
            print("|", " | ".join([case.title, name, *cells(quantiles, y)]), "|", flush=True)


if __name__ == "__main__":
    main()
