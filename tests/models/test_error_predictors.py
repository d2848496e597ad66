import io
import sys
from dataclasses import replace
from importlib.util import find_spec
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import check_grad

from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state import archive
from paxcast.data.state.axes import realign
from paxcast.models.error_predictors.cases import GUESSES
from paxcast.models.error_predictors.conformal import Conformalised, predict_frame
from paxcast.models.error_predictors.features import ErrorHistory, describe
from paxcast.models.error_predictors.gp import SparseGp, negative_bound
from paxcast.models.error_predictors.measure import period_edges, period_errors, with_whole
from paxcast.models.error_predictors.ranking import rank
from paxcast.models.error_predictors.registry import PREDICTORS
from paxcast.models.error_predictors.settings import ErrorSettings, PredictorName
from paxcast.models.error_predictors.training import split_by_time
from paxcast.monitoring.error_watch import ErrorWatch
from tests.models.audited import CANDIDATES, HORIZON, fleet, watched

DEEP = ("lstm", "lenet", "bayes-lenet")


@pytest.fixture(scope="module")
def examples():
    kept = watched(fleet(), 150, ErrorSettings()).examples
    return [kept.take(part) for part in split_by_time(kept, HORIZON)]


@pytest.fixture(scope="module", params=PREDICTORS)
def fitted(request, examples, require):
    name, earlier = request.param, examples[0].take(slice(-500, None))
    require(name not in DEEP or find_spec("torch"), "needs paxcast[deep]")
    model = PREDICTORS[name].fit(earlier.cases, earlier.actual, 0)
    return replace(Conformalised.untrained(HORIZON, ErrorSettings()), name=name, model=model)


def test_the_settings_offer_every_predictor():
    assert set(get_args(PredictorName)) == set(PREDICTORS)


def test_smape_takes_zero_over_zero_as_zero_and_never_scores_a_missing_forecast():
    forecasts = np.array([[[0, 30, 5, 10], [np.nan] * 4]])
    truth = np.array([[0, 10, 0, np.nan]])
    smape, mase = (period_errors(forecasts, truth, np.array([0, 2, 4]), np.array([s]))[0] for s in (0.0, 5.0))
    np.testing.assert_allclose(smape, [[0.5, 2], [np.nan, np.nan]])
    np.testing.assert_allclose(mase, [[2, 1], [np.nan, np.nan]])


def test_there_are_never_more_periods_than_days():
    assert period_edges(2, 5).tolist() == [0, 1, 2]
    assert period_edges(90, 3).tolist() == [0, 30, 60, 90]


def test_the_baselines_repeat_past_errors_and_learned_predictors_beat_them(fitted, examples):
    later = examples[1]
    actual = with_whole(later.actual, fitted.edges)[..., 0]
    predicted = fitted.expect(later.cases)[0][..., 0]
    past = {"recent": later.cases.recent.mean(axis=-1), "holdout": later.cases.last.mean(axis=-1)}
    if fitted.name in past:
        np.testing.assert_allclose(predicted, past[fitted.name], rtol=1e-5)
    elif fitted.name == "consensus":
        rmse, recent = (np.std((guess - actual)[:, -1]) for guess in (predicted, past["recent"]))
        assert rmse < recent
    else:
        rmse, *baselines = (np.sqrt(np.mean((guess - actual) ** 2)) for guess in (predicted, *past.values()))
        assert rmse < 0.85 * min(baselines)


def test_a_shock_in_an_earlier_year_is_not_expected_again(examples):
    earlier, later = examples
    model, guesses = PREDICTORS["boosted"].fit(earlier.cases, earlier.actual, 0), later.cases.guesses.copy()
    model = replace(model, blend=np.full_like(model.blend, 1 / len(model.blend)))
    guesses[..., GUESSES.index("year_ago")] = np.log(30)
    shocked = replace(later.cases, guesses=guesses)
    assert model.predict(shocked)[0].mean() < 1.15 * model.predict(later.cases)[0].mean()


def test_the_interval_covers_exchangeable_examples(fitted, examples):
    later = examples[1]
    mean, spread = fitted.expect(later.cases)
    actual = with_whole(later.actual, fitted.edges)
    half = np.random.default_rng(0).random(len(later)) < 0.5
    calibrated = fitted.scored(mean[half], spread[half], actual[half], 4000, 0)
    _, low, high = calibrated.bounds(mean[~half], spread[~half])
    covered = ((low <= actual[~half]) & (actual[~half] <= high)).mean(axis=(0, 1))
    np.testing.assert_allclose(covered, 0.9, atol=0.045)


def test_with_no_scores_the_interval_promises_nothing():
    mean = np.full((1, 1, 3), 0.2)
    _, low, high = Conformalised.untrained(HORIZON, ErrorSettings()).bounds(mean, mean)
    assert (low == 0).all() and (high == 2).all()


def test_a_stored_predictor_gives_the_same_without_a_member_or_the_other_cases(fitted, examples):
    cases, file = examples[1].cases.take(slice(30)), io.BytesIO()
    archive.save(fitted, file)
    file.seek(0)
    fewer = realign(cases.take(slice(7)), "member", np.array([1, 2]))
    for whole, part in zip(fitted.expect(cases), archive.load(file).expect(fewer), strict=True):
        np.testing.assert_allclose(part, whole[:7, 1:], rtol=1e-4)


def test_fitting_is_repeatable_and_bears_missing_errors(fitted, examples):
    few = examples[0].take(slice(40))
    actual = few.actual.copy()
    actual[:, 0], actual[::2, 1, 0] = np.nan, np.nan
    first, second = (type(fitted.model).fit(few.cases, actual, 3).predict(few.cases) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert np.isfinite(first).all()


def test_a_plain_table_is_enough_to_predict_from(fitted):
    noise = np.random.default_rng(0).normal(size=60)
    days = pd.date_range("2024-01-01", periods=60 + HORIZON)
    frame = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": days, "y": np.r_[400 + size * noise, [np.nan] * HORIZON]})
        for name, size in (("rough", 100), ("calm", 10))
    )
    out = predict_frame(fitted, frame.assign(mine=np.where(frame.y.isna(), 400, np.nan)))
    assert out[["unique_id", "model"]].to_numpy().tolist() == [["calm", "mine"], ["rough", "mine"]]
    assert 0 < 2 * out.predicted_smape[0] < out.predicted_smape[1]
    with pytest.raises(PaxcastError, match="column of forecasts"):
        predict_frame(fitted, frame)


@pytest.mark.parametrize("name", DEEP)
def test_without_torch_the_message_says_what_to_install(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(PaxcastError, match=r"paxcast\[deep\]"):
        ErrorWatch.create(1, CANDIDATES, HORIZON, ErrorSettings(predictor=name))


def test_the_gp_bound_is_the_exact_likelihood_when_every_example_induces():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(25, 3)), rng.normal(size=(25, 1))
    covariance = np.exp(-((x[:, None] - x) ** 2).sum(axis=-1) / 2) + np.eye(25)
    exact = (np.linalg.slogdet(covariance)[1] + (y * np.linalg.solve(covariance, y)).sum()) / 2 / 25
    assert negative_bound(np.zeros(5), x, y, x)[0] == pytest.approx(exact, rel=1e-4)


def test_the_gp_gradient_is_right():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(60, 3)), rng.normal(size=(60, 2)), rng.normal(size=(8, 3))
    value, gradient = (lambda logs, at=at: negative_bound(logs, *data)[at] for at in (0, 1))
    assert check_grad(value, gradient, rng.normal(size=5) / 2) < 1e-5


def test_the_gp_is_less_sure_far_from_its_examples(examples):
    few = examples[0].take(slice(-300, None))
    model = SparseGp.fit(few.cases, few.actual, 0)
    strange = replace(few.cases, guesses=few.cases.guesses + 3, relative=few.cases.relative - 3)
    assert model.predict(strange)[1].mean() > 1.2 * model.predict(few.cases)[1].mean()


def test_the_ranking_tells_real_differences_from_ties():
    rng = np.random.default_rng(1)
    errors = rng.uniform(0.1, 1, (200, 1)) + rng.normal(0, 0.01, (200, 4)) + [0.05, np.nan, 0, 0]
    ranking = rank(errors, ["worse", "absent", "twin", "combination"])
    assert ranking[-1].model == "worse"
    assert [place.tied_with_next for place in ranking] == [True, False, False]


@pytest.mark.parametrize(("absent", "expected"), [([], 0.05), ([1], 0.05), ([0], 0.17)])
def test_the_combination_loses_its_good_record_with_its_best_member(absent, expected):
    panel = Panel(np.array(["hotel"], dtype=object), 18_000, np.full((1, 60), 100.0))
    past = np.array([[[0.05], [0.17], [0.2], [0.05]]], np.float32)
    record, paths = ErrorHistory.create(1, 4, 1).after(past), np.full((1, 4, 7), np.log(101), np.float32)
    paths[:, absent] = np.nan
    cases = describe(panel, paths, record, past[..., 0], np.array([0, 7]), np.zeros(1))
    assert PREDICTORS["recent"]().predict(cases)[0][0, -1, 0] == pytest.approx(expected)
