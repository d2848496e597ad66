import numpy as np
import pytest
from scipy.stats import kstest, lognorm

from paxcast.models.distribution import NORMAL, Distribution
from paxcast.monitoring.scores import crps

LEADS = np.arange(1, 6)


def lognormal(point=99.0, scale=0.2, series=1):
    """The shape is given at leads 1 and 5 only, and doubles between them."""
    full = np.ones((series, len(LEADS)))
    return Distribution(LEADS, point * full, scale * full, np.array([1, 5]), np.stack([NORMAL, 2 * NORMAL]))


def test_any_quantile_is_that_of_the_shape():
    levels = [1e-5, 0.033, 0.5, 0.871, 0.9999]
    quantiles = lognormal().quantiles(levels)[0]
    np.testing.assert_allclose(quantiles[0], lognorm(0.2, scale=100).ppf(levels) - 1)
    np.testing.assert_allclose(quantiles[2], lognorm(0.3, scale=100).ppf(levels) - 1)


@pytest.mark.parametrize("level", [0.0001, 0.07, 0.5, 0.93, 0.9999])
def test_exceedance_inverts_the_quantiles(level):
    spread = lognormal()
    np.testing.assert_allclose(spread.exceedance(spread.quantiles(level)[..., 0]), 1 - level)


@pytest.mark.parametrize("level", [0, 1, np.nan])
def test_a_level_outside_the_open_interval_is_refused(level):
    with pytest.raises(ValueError, match="strictly between"):
        lognormal().quantiles(level)


def test_the_pit_is_uniform_even_with_mass_at_zero():
    rng = np.random.default_rng(0)
    y = np.maximum(1.5 * np.exp(rng.normal(size=(4000, 1))) - 1, 0)
    pit = lognormal(0.5, 1.0, series=4000).at_lead(1).pit(y, rng.random((4000, 1)))
    assert (y == 0).mean() > 0.3
    assert kstest(pit.ravel(), "uniform").pvalue > 0.05


def test_a_scale_of_zero_is_a_point_mass():
    spread = lognormal(scale=0.0)
    assert (spread.quantiles() == 99).all()
    assert (spread.cdf(98.9) == 0).all() and (spread.cdf(99) == 1).all()


def test_crps_agrees_with_scoringrules():
    import scoringrules

    quantiles, y = lognormal().quantiles()[0], np.array([60.0, 99, 100, 130, 400])
    np.testing.assert_allclose(
        crps(quantiles, y), scoringrules.crps_quantile(y, quantiles, np.arange(5, 100, 5) / 100)
    )
