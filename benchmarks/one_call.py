"""The time from a frame to forecasts, beside Prophet and statsforecast: `python -m benchmarks.one_call`.

Each forecasts 28 days with a band, from three years of some of Taiwan's stations, and may use every core. An
untimed first call on one series leaves imports and compiling out.
"""

import argparse
import logging
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd

import paxcast
from benchmarks import datasets

HORIZON, COUNTRY = 28, "TW"


def with_paxcast(history: pd.DataFrame) -> pd.DataFrame:
    return paxcast.forecast(history, HORIZON, country=COUNTRY)


def with_prophet(history: pd.DataFrame) -> pd.DataFrame:
    """Fit a model for each series, in forked processes that need not import Prophet again."""
    import prophet  # noqa: F401

    with ProcessPoolExecutor(mp_context=get_context("fork")) as workers:
        return pd.concat(workers.map(_fit_prophet, [rows for _, rows in history.groupby("unique_id")]))


def _fit_prophet(rows: pd.DataFrame) -> pd.DataFrame:
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    model = Prophet(seasonality_mode="multiplicative", interval_width=0.9)
    model.add_country_holidays(COUNTRY)
    model.fit(rows[["ds", "y"]])
    coming = pd.date_range(rows["ds"].max(), periods=HORIZON + 1)[1:]
    return model.predict(pd.DataFrame({"ds": coming}))


def with_statsforecast(history: pd.DataFrame) -> pd.DataFrame:
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL, AutoETS

    models = [AutoETS(season_length=7), MSTL(season_length=[7, 365])]
    return StatsForecast(models, freq="D", n_jobs=-1).forecast(df=history, h=HORIZON, level=[90])


CALLS = {"paxcast": with_paxcast, "prophet": with_prophet, "statsforecast": with_statsforecast}


def seconds(call: Callable[[pd.DataFrame], pd.DataFrame], rail: pd.DataFrame, series: int) -> float:
    """Time one call on the first so many stations."""
    history = rail[rail["unique_id"].isin(rail["unique_id"].unique()[:series])]
    began = time.perf_counter()
    forecasts = call(history)
    taken = time.perf_counter() - began
    assert len(forecasts) == series * HORIZON
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", nargs="+", choices=CALLS, default=list(CALLS))
    parser.add_argument("--series", nargs="+", type=int, default=[1, 10, 100])
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts")
    arguments = parser.parse_args()
    rail = datasets.actuals("demand/taiwan_rail.csv.gz").query("'2018' <= ds < '2021'").astype({"y": float})

    print("| Series |", " | ".join(map(str, arguments.series)), "|")
    print("|---" * (len(arguments.series) + 1) + "|")
    for name in arguments.calls:
        seconds(CALLS[name], rail, 1)
        best = [
            min(seconds(CALLS[name], rail, series) for _ in range(arguments.repeats))
            for series in arguments.series
        ]
        print(f"| {name} |", " | ".join(f"{taken:.1f} s" for taken in best), "|", flush=True)


if __name__ == "__main__":
    main()
