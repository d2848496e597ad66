"""First forecasts on ten travel data sets, beside Chronos-2, Prophet and statsforecast."""

import argparse
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

import paxcast
from benchmarks.datasets import DATA, actuals
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.models.distribution import LEVELS

_RANGES, _HISTORY_DAYS = [0, 7, 28, 90, 365], 1461
_COLUMNS = list(QUANTILE_COLUMNS)


@dataclass(frozen=True)
class Case:
    title: str
    read: Callable[[], pd.DataFrame]
    """Any column after `unique_id`, `ds` and `y` is known ahead."""
    firsts: str
    """The first cutoff of each run of `count`, which are `apart` days apart."""
    count: int
    apart: int
    horizon: int
    country: str | None = None
    kind: str = "demand"

    def frames(self) -> Iterator[tuple[pd.Timestamp, pd.DataFrame]]:
        """Yield each cutoff, with the rows up to its horizon of the series that have begun."""
        table = self.read()
        begun = table.groupby("unique_id")["ds"].transform("min")
        for first in self.firsts.split():
            for cutoff in pd.date_range(first, periods=self.count, freq=f"{self.apart}D"):
                yield cutoff, table[(begun <= cutoff) & ((table["ds"] - cutoff).dt.days <= self.horizon)]


def _file(name: str, stride: int = 1) -> Callable[[], pd.DataFrame]:
    def read() -> pd.DataFrame:
        table = actuals(name)
        return table[table["unique_id"].isin(np.unique(table["unique_id"])[::stride])]

    return read


def _hotel_rates() -> pd.DataFrame:
    return actuals("demand/city_hotel_rates.csv").groupby("unique_id").filter(lambda rows: len(rows) > 500)


def _ferry_weather() -> pd.DataFrame:
    weather = pd.read_csv(DATA / "arena/toronto_weather.csv.gz", parse_dates=["ds"]).drop(columns="tmin_c")
    return actuals("demand/toronto_ferry.csv").query("unique_id == 'redeemed'").merge(weather, how="left")


CASES = {
    "toronto": Case(
        "Toronto ferry", _file("demand/toronto_ferry.csv"), "2017-09-15 2023-09-15", 4, 107, 365, "CA"
    ),
    "taiwan": Case("Taiwan rail", _file("demand/taiwan_rail.csv.gz", 12), "2019-02-20", 8, 167, 28, "TW"),
    "sao_paulo": Case(
        "São Paulo metro", _file("arena/sao_paulo_metro.csv.gz", 7), "2023-06-10", 6, 107, 90, "BR-SP"
    ),
    "fukui_rooms": Case(
        "Fukui hotel rooms", _file("arena/fukui_rooms.csv.gz"), "2025-01-10", 8, 67, 90, "JP"
    ),
    "fuel": Case("US fuel prices", _file("arena/us_fuel.csv.gz", 11), "2025-03-01", 8, 71, 28, kind="price"),
    "air_fares": Case(
        "Air fares", _file("arena/air_fares.csv.gz", 10), "2023-03-20", 4, 15, 28, kind="price"
    ),
    "ferry_weather": Case("Toronto ferry, with weather", _ferry_weather, "2022-05-03", 16, 67, 7, "CA-ON"),
    "sydney": Case(
        "Sydney transit", _file("arena/sydney_transit.csv.gz", 3), "2023-09-10", 6, 107, 90, "AU-NSW"
    ),
    "hotel_rates": Case("City hotel prices", _hotel_rates, "2016-10-01", 8, 41, 28, "PT", "price"),
    "bike_weather": Case(
        "Washington bikes, with weather",
        _file("arena/washington_bikes.csv.gz"),
        "2012-01-10",
        12,
        29,
        7,
        "US",
    ),
}


def ours(case: Case, cutoff: pd.Timestamp, seen: pd.DataFrame, extra: tuple[str, ...] = ()) -> pd.DataFrame:
    known = list(seen.columns[3:])
    settings = {"kind": case.kind, "country": case.country, "known": known, "forecast": {"extra": extra}}
    given = seen if known else seen[seen["ds"] <= cutoff]
    return paxcast.forecast(given, case.horizon, as_of=cutoff.date(), **settings)


def each_series(peer: Callable, case: Case, cutoff: pd.Timestamp, seen: pd.DataFrame) -> pd.DataFrame:
    """Give a peer one series at a time, as its past and its future. It returns [lead, level]."""
    import holidays

    country, _, region = (case.country or "").partition("-")
    calendar = holidays.country_holidays(country, subdiv=region or None) if country else None
    parts, end = [], cutoff + pd.Timedelta(days=case.horizon)
    for name, rows in seen.groupby("unique_id"):
        days = pd.date_range(rows["ds"].min(), end, name="ds")[-_HISTORY_DAYS - case.horizon :]
        table = rows.set_index("ds").drop(columns="unique_id").reindex(days)
        if calendar is not None:
            table.insert(1, "holiday", [float(day in calendar) for day in days])
        past, future = table[: -case.horizon], table[-case.horizon :].drop(columns="y")
        quantiles = pd.DataFrame(np.sort(np.maximum(peer(past, future), 0)), future.index, _COLUMNS)
        parts.append(quantiles.reset_index().assign(unique_id=name))
    return pd.concat(parts)


@cache
def _pipeline():
    from chronos import BaseChronosPipeline

    return BaseChronosPipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def chronos(past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    task = {"target": past["y"].to_numpy("float32")}
    for key, table in {"past_covariates": past, "future_covariates": future}.items():
        task[key] = {name: table[name].to_numpy("float32") for name in future}
    return _pipeline().predict_quantiles([task], len(future), LEVELS.tolist())[0][0][0].numpy()


def prophet(past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    """With multiplicative seasons, and the holiday flag and known columns as regressors."""
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    model = Prophet(seasonality_mode="multiplicative")
    for name in future:
        model.add_regressor(name)
    usual = past[future.columns].mean()
    model.fit(past.fillna(usual).reset_index(), seed=0)
    np.random.seed(0)  # noqa: NPY002  Prophet draws from the global generator.
    return np.quantile(model.predictive_samples(future.fillna(usual).reset_index())["yhat"], LEVELS, axis=1).T


def mstl(past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    """With the week, and the year too where there are more than two. It takes no columns and no gaps."""
    from statsforecast.models import MSTL

    y, bands = past["y"].ffill().dropna().to_numpy(float), list(range(10, 100, 10))
    made = MSTL([7, 365] if len(y) > 730 else [7]).forecast(y, len(future), level=bands)
    return np.column_stack(
        [made["mean"], *(made[f"{side}-{band}"] for band in bands for side in ("lo", "hi"))]
    )


METHODS = {
    "chronos-2": partial(each_series, chronos),
    "prophet": partial(each_series, prophet),
    "mstl": partial(each_series, mstl),
    "paxcast": ours,
    "paxcast+chronos": partial(ours, extra=("chronos",)),
}


def measure(case: Case, method: Callable) -> pd.DataFrame:
    """Return by range of leads the CRPS over the mean actual, and the coverage, as means over the series."""
    parts = []
    for cutoff, table in case.frames():
        made = method(case, cutoff, table.assign(y=table["y"].where(table["ds"] <= cutoff)))
        rows = table.loc[table["ds"] > cutoff, ["unique_id", "ds", "y"]].dropna()
        rows = rows.merge(made[["unique_id", "ds", *_COLUMNS]], how="left").fillna(0)
        errors = rows[["y"]].to_numpy(float) - rows[_COLUMNS].to_numpy(float)
        rows["crps"] = 2 * (errors * (LEVELS - (errors < 0))).mean(axis=1)
        rows["covers"] = (errors[:, 0] >= 0) & (errors[:, -1] <= 0)
        parts.append(rows.assign(leads=pd.cut((rows["ds"] - cutoff).dt.days, _RANGES)))
    means = pd.concat(parts).groupby(["leads", "unique_id"], observed=True)[["crps", "y", "covers"]].mean()
    means = means.query("y > 0").eval("loss = crps / y")
    return means.groupby("leads", observed=True)[["loss", "covers"]].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--method", nargs="+", choices=METHODS, default=list(METHODS))
    arguments, losses = parser.parse_args(), {}
    for case in (CASES[name] for name in arguments.data):
        for name in arguments.method:
            found = measure(case, METHODS[name])
            losses.setdefault(name, {})[case.title] = np.exp(np.log(found["loss"]).mean())
            print(case.title, name, found.round(5).to_dict("list"), flush=True)
    table = pd.DataFrame(losses)
    ratios = table.div(table.iloc[:, 0], axis=0)
    ratios.loc["Geometric mean"] = np.exp(np.log(ratios).mean())
    print(f"Losses over that of {arguments.method[0]}:", ratios.round(3), sep="\n")


if __name__ == "__main__":
    main()
