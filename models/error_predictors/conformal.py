"""An error predictor with a conformal interval around its predictions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats, Ints
from paxcast.data.errors import PaxcastError
from paxcast.data.frequency import DAILY, Frequency
from paxcast.data.panel import Panel, days_of
from paxcast.data.state.storable import stored
from paxcast.models.error_predictors.baselines import Consensus, Recent
from paxcast.models.error_predictors.cases import FLOOR, ErrorFeatures
from paxcast.models.error_predictors.deep import Deep
from paxcast.models.error_predictors.features import ErrorHistory, describe
from paxcast.models.error_predictors.measure import CEILING, period_edges, scale_of, with_whole
from paxcast.models.error_predictors.registry import ErrorPredictor
from paxcast.models.error_predictors.settings import ErrorSettings, Target
from paxcast.models.statistics import mean_known

SCORES_KEPT = 4000
"""Conformal scores kept. More give a steadier interval, which stays wide for longer after a shock."""
_MAX_LOG_WIDTH = 30.0
"""Keeps exp() finite."""
_KEYS = ["unique_id", "ds", "y"]


@stored("conformal_error_predictor")
@dataclass(frozen=True)
class Conformalised:
    """A predictor ready for use. The last axis of its arrays is the whole horizon, then each period.

    A score is |actual − mean| / spread where they are close, on an example the predictor had not seen. It is
    taken on a log scale, since errors can soar but not plunge. If a new score is exchangeable with those
    kept, the interval holds the true error with probability at least `coverage`, on average over series
    and candidates. A shock to the whole fleet breaks that until its scores come in.
    """

    name: str
    model: ErrorPredictor
    target: Target
    edges: Ints
    coverage: float
    scores: Floats
    """[example, 1 + period], oldest first."""
    season: int = 7

    @classmethod
    def untrained(cls, horizon: int, settings: ErrorSettings) -> Self:
        edges = period_edges(horizon, settings.periods)
        name, model = ("recent", Recent()) if settings.predictor == "recent" else ("consensus", Consensus())
        scores = np.empty((0, len(edges)), dtype=np.float32)
        return cls(name, model, settings.target, edges, settings.coverage, scores)

    def expect(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        """Return the mean and the spread, [case, candidate, 1 + period]."""
        absent = np.isnan(cases.recent)
        mean, spread = (
            with_whole(np.where(absent, np.nan, part).astype(np.float32), self.edges)
            for part in self.model.predict(cases)
        )
        return np.clip(mean, 0, CEILING[self.target]), spread + FLOOR

    def bounds(self, mean: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the sd and the ends of the interval. With too few scores it spans every possible error."""
        summaries = [_rms_and_quantile(column, self.coverage) for column in self.scores.T]
        sd, quantile = np.array(summaries, np.float32).T
        ceiling, centre = CEILING[self.target], mean + spread
        factor = np.exp(np.minimum(quantile * spread / centre, _MAX_LOG_WIDTH))
        return (
            np.minimum(spread * sd, ceiling / 2),
            np.clip(centre / factor - spread, 0, mean),
            np.clip(centre * factor - spread, mean, ceiling),
        )

    def scored(self, mean: Floats, spread: Floats, actual: Floats, most: int, seed: int) -> Self:
        """Return a copy with up to `most` new scores from these outcomes, and the oldest scores dropped."""
        centre = mean + spread
        scores = (np.abs(np.log((actual + spread) / centre)) * centre / spread).reshape(-1, len(self.edges))
        scores = scores[~np.isnan(scores[:, 0])]
        drawn = np.random.default_rng(abs(seed)).choice(len(scores), min(most, len(scores)), replace=False)
        return replace(self, scores=np.concatenate([self.scores, scores[np.sort(drawn)]])[-SCORES_KEPT:])


def _rms_and_quantile(scores: Floats, coverage: float) -> tuple[float, float]:
    """Return the scores' root mean square, and their conformal quantile."""
    ordered = np.sort(scores[~np.isnan(scores)])
    outside = int((len(ordered) + 1) * (1 - coverage) + 1e-9)
    if not outside:
        return 1.0, np.inf
    # One series that was dead and came back can score in the thousands, which would inflate every sd.
    trimmed = np.minimum(ordered, ordered[-1 - len(ordered) // 100])
    return float(np.sqrt(np.mean(trimmed**2))), ordered[-outside]


def predict_frame(
    predictor: Conformalised, frame: pd.DataFrame, frequency: Frequency = DAILY
) -> pd.DataFrame:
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
    days = frequency.step(days_of(frame["ds"]))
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
