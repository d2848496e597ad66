"""paxcast beside what users would otherwise run, on the same series, cutoffs and scorer."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from mapie.regression import TimeSeriesRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean
from mlforecast.target_transforms import LocalStandardScaler
from mlforecast.utils import PredictionIntervals
from statsforecast import StatsForecast
from statsforecast.models import MSTL, AutoETS

from benchmarks.accuracy import measure
from benchmarks.cases import CASES, HORIZON, Case
from paxcast.data.store.schema import QUANTILE_COLUMNS

_BANDS = list(range(10, 100, 10))
_TREES = {"n_estimators": 60, "learning_rate": 0.15, "max_bin": 63, "verbosity": -1, "n_jobs": 1}


def history(case: Case, cutoff: int, days: int) -> pd.DataFrame:
    """Return the last days before a cutoff with gaps carried forward, since the peers take none."""
    past = case.panel.until(cutoff, days)
    dates = np.arange(past.start, cutoff + 1).astype("datetime64[D]").astype("datetime64[ns]")
    wide = pd.DataFrame(past.y.T, pd.Index(dates, name="ds"), pd.Index(past.ids, name="unique_id"))
    return wide.ffill().bfill().melt(value_name="y", ignore_index=False).reset_index()


def as_quantiles(bands: pd.DataFrame, name: str, cutoff: int) -> pd.DataFrame:
    columns = [
        *(f"{name}-lo-{band}" for band in _BANDS[::-1]),
        name,
        *(f"{name}-hi-{band}" for band in _BANDS),
    ]
    quantiles = pd.DataFrame(np.sort(bands[columns].clip(lower=0)), bands.index, QUANTILE_COLUMNS)
    return bands[["unique_id", "ds"]].assign(cutoff=np.datetime64(cutoff, "D")).join(quantiles)


def statistical(model: object, case: Case) -> pd.DataFrame:
    """Refit at every scored cutoff on 365 days, with the model's own intervals."""
    fleet = StatsForecast([model], freq="D")
    return pd.concat(
        as_quantiles(fleet.forecast(HORIZON, history(case, cutoff, 365), level=_BANDS), repr(model), cutoff)
        for cutoff in case.scored_cutoffs
    )


def lightgbm(case: Case) -> pd.DataFrame:
    """Refit at every scored cutoff on 730 days, with ten conformal windows."""
    parts = []
    for cutoff in case.scored_cutoffs:
        model = MLForecast(
            {"trees": LGBMRegressor(**_TREES)},
            freq="D",
            lags=[1, 2, 7, 14, 21, 28],
            lag_transforms={1: [RollingMean(7), RollingMean(28)]},
            date_features=["dayofweek", "month"],
            target_transforms=[LocalStandardScaler()],
        )
        model.fit(history(case, cutoff, 730), prediction_intervals=PredictionIntervals(10, HORIZON))
        parts.append(as_quantiles(model.predict(HORIZON, level=_BANDS), "trees", cutoff))
    return pd.concat(parts)


def adaptive_intervals(case: Case) -> pd.DataFrame:
    """MAPIE's adaptive conformal inference around one direct LightGBM, refitted at every scored cutoff.

    It calibrates on the last 92 days. Its levels adapt to a sample of the forecasts made since the cutoff
    before, and are carried on from cutoff to cutoff.
    """
    panel, leads, rng = case.panel, np.arange(1, HORIZON + 1), np.random.default_rng(0)
    log = pd.DataFrame(panel.log.T).ffill().to_numpy().T

    def rows(origins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        past = panel.at(log, origins[:, None] - np.arange(28))
        level, days = past[..., :7].mean(axis=-1, keepdims=True), origins[:, None] + leads
        same = [past[..., -leads % 7 + back] - level for back in (0, 7, 14, 21)]
        calendar = [leads, days % 7, days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12]
        trend = [past[..., :1] - level, past.mean(axis=-1, keepdims=True) - level]
        x = np.stack(np.broadcast_arrays(*same, *trend, *calendar), axis=-1)
        return x.reshape(-1, x.shape[-1]), (panel.at(log, days) - level).ravel(), np.repeat(level, HORIZON)

    def sample(first: int, last: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        x, y, _ = rows(np.arange(max(first, panel.start + 28), last - HORIZON + 1))
        chosen = np.sort(rng.permutation(len(y))[:count])
        return x[chosen], y[chosen]

    parts, alphas, confidence = [], {}, np.array(_BANDS) / 100
    for cutoff in case.scored_cutoffs:
        trees = LGBMRegressor(objective="l1", **_TREES).fit(*sample(cutoff - 730, cutoff - 92, 20_000))
        mapie = TimeSeriesRegressor(trees, method="aci", cv="prefit").fit(
            *sample(cutoff - 92, cutoff - 23, 2000)
        )
        mapie.current_alpha = alphas
        x, y = sample(cutoff - 23 - HORIZON, cutoff, 23)
        mapie.adapt_conformal_inference(x, y, gamma=0.005, confidence_level=confidence)
        x, _, level = rows(np.array([cutoff]))
        point, bounds = mapie.predict(x, confidence_level=confidence, allow_infinite_bounds=False)
        alphas = mapie.current_alpha
        quantiles = np.sort(np.expm1(level[:, None] + np.column_stack([point, *bounds.transpose(1, 0, 2)])))
        table = pd.DataFrame(quantiles.clip(0), columns=QUANTILE_COLUMNS)
        days = np.tile(cutoff + leads, len(panel.ids)).astype("datetime64[D]")
        parts.append(
            table.assign(unique_id=panel.ids.repeat(HORIZON), ds=days, cutoff=np.datetime64(cutoff, "D"))
        )
    return pd.concat(parts)


PEERS = {
    "MAPIE, adaptive intervals": adaptive_intervals,
    "mlforecast, LightGBM": lightgbm,
    "statsforecast MSTL": partial(statistical, MSTL(season_length=7)),
    "statsforecast AutoETS": partial(statistical, AutoETS(season_length=7)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stride", type=int, default=12, help="use every n-th Taiwan station")
    cases = [CASES["taiwan"].thinned(parser.parse_args().stride), CASES["toronto"]]
    warnings.simplefilter("ignore")
    print("| |", " | ".join(case.title for case in cases), "|\n|---|---|---|")
    for name, peer in PEERS.items():
        print(
            "|", name, "|", " | ".join(case.cell(case.score(peer(case))) for case in cases), "|", flush=True
        )
    print("| paxcast |", " | ".join(case.cell(measure(case, "on-alarm")) for case in cases), "|")


if __name__ == "__main__":
    main()
