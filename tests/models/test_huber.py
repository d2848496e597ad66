import numpy as np
import pytest

from paxcast.models.forecasters.bookings import (
    BOUND,
    DAYS,
    LEAST_DAYS,
    RIDGE,
    ROUNDS,
    SEASON_RIDGE,
    SEASON_TERMS,
    huber,
)

WEEKDAYS = np.arange(600) % 7 == np.arange(7)[:, None]


def reweighted_ridge(x, y, half_life):
    """Solve by least squares, with the penalties as further rows."""
    usable = ~np.isnan(x.sum(axis=0) + y)
    x, y, recency = x.T[usable], y[usable], 0.5 ** (-np.flatnonzero(usable) / half_life)
    weights = recency = recency / recency.mean()
    ridge = np.diag(np.sqrt(RIDGE * np.diag(np.cov(x.T, bias=True, aweights=recency))))
    ridge[:7, :7] = np.sqrt(RIDGE / 7) * (np.eye(7) - 1 / 7)
    each, bound = np.eye(len(ridge)), 0
    for _ in range(ROUNDS + 1):
        root = np.sqrt(weights)
        rows = np.vstack([ridge, 1e-3 * each, np.sqrt(SEASON_RIDGE) * bound * each[-SEASON_TERMS:]])
        slopes = np.linalg.lstsq(np.vstack([x * root[:, None], rows]), np.r_[y * root, 0 * rows[:, 0]])[0]
        residuals = np.abs(y - x @ slopes)
        bound = BOUND * np.median(residuals) + 1e-9
        weights = recency * bound / np.maximum(residuals, bound)
    return slopes


@pytest.mark.parametrize(("days", "half_life"), [(DAYS, np.inf), (301, 240), (100, 50), (LEAST_DAYS, 240)])
@pytest.mark.parametrize("ties", [False, True])
def test_it_is_a_ridge_regression_reweighted(days, half_life, ties):
    rng = np.random.default_rng(days)
    x = np.vstack([WEEKDAYS, rng.poisson(0.02 if ties else 20, (7, 600))]).astype(float)
    y = x[7] - 2 * x[10] + np.round(rng.standard_t(2, 600), 0 if ties else 9)
    missing = 10 + rng.permutation(DAYS)[days:]
    y[missing[::2]] = x[9, missing[1::2]] = np.nan
    expected = reweighted_ridge(x[:, 10 : 10 + DAYS], y[10 : 10 + DAYS], half_life)
    np.testing.assert_allclose(
        huber(x[None], y[None], np.array([0, 10]), half_life)[0, 1], expected, atol=1e-7
    )


def test_too_few_days_give_no_fit():
    y = np.where(np.arange(600) < LEAST_DAYS - 1, 1.0, np.nan)
    assert np.isnan(huber(np.vstack([WEEKDAYS, np.ones((3, 600))])[None], y[None], np.array([0]))).all()
