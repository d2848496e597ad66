import runpy

import numpy as np
import pandas as pd
import pytest

from benchmarks.score import PERCENTS, score
from paxcast.data.errors import PaxcastError

COLUMNS = [f"q{percent:02d}" for percent in PERCENTS]


def one_forecast(quantiles):
    actuals = pd.DataFrame(
        {"unique_id": "a", "ds": ["2024-01-01", "2024-01-08", "2024-01-15"], "y": [6, 0, 10]}
    )
    row = {"unique_id": "a", "cutoff": "2024-01-07", "ds": "2024-01-15"}
    return actuals, pd.DataFrame([row | dict(zip(COLUMNS, quantiles, strict=True))])


def test_a_point_forecast_scores_its_absolute_error_over_that_of_the_last_week_known():
    scores = score(*one_forecast([8] * 19))
    assert scores["crps"] == pytest.approx(2)
    assert [scores["relative_crps"], scores["relative_mae"]] == pytest.approx([2 / 4, 2 / 4])
    assert scores["coverage_90"] == 0


@pytest.mark.parametrize("quantiles", [[9] + [8] * 18, [8] * 18 + [np.nan]])
def test_crossed_or_missing_quantiles_are_not_scored(quantiles):
    with pytest.raises(PaxcastError, match="missing or out of order"):
        score(*one_forecast(quantiles))


def test_it_agrees_with_the_outside_scorer(shared):
    random, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=220)
    actuals = pd.MultiIndex.from_product([list("abc"), days], names=["unique_id", "ds"]).to_frame(index=False)
    actuals["y"] = random.poisson(actuals["unique_id"].map({"a": 5, "b": 50, "c": 0}))
    forecasts = actuals[["unique_id", "ds"]].merge(pd.DataFrame({"cutoff": days[::9]}), how="cross")
    forecasts = forecasts[(forecasts["ds"] - forecasts["cutoff"]).dt.days.between(1, 16)].copy()
    forecasts[COLUMNS] = np.sort(
        random.poisson(random.uniform(0, 60, (len(forecasts), 1)), (len(forecasts), 19))
    )
    actuals = actuals.sample(frac=0.9, random_state=0)
    theirs = runpy.run_path(str(shared / "tools" / "score.py"))["score"](actuals, forecasts)
    assert score(actuals, forecasts) == pytest.approx(theirs, abs=1e-4)
