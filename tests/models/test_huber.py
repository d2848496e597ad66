import numpy as np
import pytest
from sklearn.linear_model import Ridge

from paxcast.models.forecasters.bookings import BOUND, DAYS, LEAST_DAYS, RIDGE, ROUNDS, huber


def reweighted_ridge(x, y):
    x = np.column_stack([np.arange(DAYS)[:, None] % 7 == np.arange(7), x.T])
    usable = ~np.isnan(x.sum(axis=1) + y)
    x, y, weights = x[usable], y[usable], None
    scale = np.sqrt(RIDGE * x.var(axis=0) + 1e-6)
    for _ in range(ROUNDS + 1):
        slopes = Ridge(1.0, fit_intercept=False).fit(x / scale, y, weights).coef_ / scale
        residuals = np.abs(y - x @ slopes)
        bound = BOUND * np.median(residuals) + 1e-9
        weights = bound / np.maximum(residuals, bound)
    return slopes


@pytest.mark.parametrize("days", [DAYS, 301, 100, LEAST_DAYS])
@pytest.mark.parametrize("ties", [False, True])
def test_it_is_scikit_learns_ridge_reweighted(days, ties):
    rng = np.random.default_rng(days)
    x = rng.poisson(0.02 if ties else 20, (7, 600)).astype(float)
    y = x[0] - 2 * x[3] + np.round(rng.standard_t(2, 600), 0 if ties else 9)
    missing = 10 + rng.permutation(DAYS)[days:]
    y[missing[::2]] = x[2, missing[1::2]] = np.nan
    expected = reweighted_ridge(x[:, 10 : 10 + DAYS], y[10 : 10 + DAYS])
    np.testing.assert_allclose(huber(x[None], y[None], np.array([0, 10]))[0, 1], expected, atol=1e-8)


def test_too_few_days_give_no_fit():
    y = np.where(np.arange(DAYS) < LEAST_DAYS - 1, 1.0, np.nan)
    assert np.isnan(huber(np.ones((1, 7, DAYS)), y[None], np.array([0]))).all()
