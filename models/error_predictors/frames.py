"""Predicting errors from a plain table, for a predictor loaded from the model registry."""

import numpy as np
import pandas as pd

from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.models.error_predictors.conformal import Conformalised
from paxcast.models.error_predictors.deep import Deep
from paxcast.models.error_predictors.features import ErrorHistory, describe
from paxcast.models.error_predictors.measure import mean_known, scale_of

_KEYS = ["unique_id", "ds", "y"]


def predict_frame(predictor: Conformalised, frame: pd.DataFrame) -> pd.DataFrame:
    """Return `unique_id`, `model`, `predicted_smape` (or `predicted_mase`), `sd`, `low` and `high`.

    `frame` has `unique_id`, `ds`, `y`, and one column of forecasts per model. The cutoff is the last day
    with a `y`, and the forecasts stand in the rows after it. A table holds no past errors or holidays, so
    this is rougher than the nightly prediction, and the interval's guarantee does not carry over.
    """
    models = [name for name in frame.columns if name not in _KEYS]
    if not models or not set(_KEYS) <= set(frame.columns) or frame["y"].isna().all():
        raise PaxcastError(
            "To predict errors, give the columns unique_id, ds and y, and a column of forecasts per model "
            "that is filled on the days after the last y."
        )
    rows, ids = pd.factorize(frame["unique_id"].astype(str), sort=True)
    days = pd.to_datetime(frame["ds"]).to_numpy().astype("datetime64[D]").astype(np.int64)
    start, horizon = int(days.min()), int(predictor.edges[-1])
    known = int(days[frame["y"].notna()].max()) - start + 1
    grid = np.full((len(ids), days.max() - start + 1 + horizon, 1 + len(models)), np.nan)
    grid[rows, days - start] = frame[["y", *models]].astype(float).clip(lower=0).to_numpy()
    panel = Panel(np.asarray(ids, dtype=object), start, grid[:, :known, 0], season=predictor.season)

    members = np.log1p(grid[:, known : known + horizon, 1:])
    combined = members[..., models.index("combination")] if "combination" in models else mean_known(members)
    paths = np.concatenate([np.moveaxis(members, 2, 1), combined[:, None]], axis=1).astype(np.float32)
    record = ErrorHistory.create(len(ids), len(models) + 1, len(predictor.edges) - 1)
    scale = scale_of(panel, predictor.target)
    steps = predictor.model.steps if isinstance(predictor.model, Deep) else None
    mean, spread = predictor.expect(
        describe(
            panel, paths, record, record.last[..., 0], predictor.edges, scale, steps[0] if steps else None
        )
    )
    names = (f"predicted_{predictor.target}", "sd", "low", "high")
    values = (part[:, :-1, 0].ravel() for part in (mean, *predictor.bounds(mean, spread)))
    keys = {"unique_id": np.repeat(panel.ids, len(models)), "model": np.tile(models, len(ids))}
    return pd.DataFrame(keys | dict(zip(names, values, strict=True)))
