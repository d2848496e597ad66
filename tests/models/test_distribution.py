from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest, lognorm, nbinom, norm

from paxcast.models.distribution import LEVELS, NORMAL, Adjustments, Distribution, mean_of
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


ADJUSTED = {
    "may not run": {"running": 0.7},
    "closed": {"running": 0},
    "scaled": {"factor": 1.5},
    "set": {"amount": 40},
    "capped": {"ceiling": 105},
    "whole": {"step": 1, "factor": 0.03},
    "rare": {"rate": 0.4, "size": 2, "step": 1},
    "all at once": {"running": 0.8, "factor": 0.05, "step": 1, "ceiling": 6},
}


def adjusted(series=1, **values):
    arrays = {name: np.full((series, len(LEADS)), float(value)) for name, value in values.items()}
    for array in arrays.values():
        array[:, -1] = np.nan
    return replace(lognormal(series=series), adjustments=Adjustments(**arrays))


def limited(spread, **limits):
    return replace(spread, **{name: np.full((len(spread.point), 1), at) for name, at in limits.items()})


def test_limits_hold_every_quantile_and_the_mean_and_move_with_a_plan():
    levels, limits = [1e-9, 1 - 1e-9], {"lowest": 90.0, "highest": 120.0}
    wild = limited(lognormal(scale=30.0), **limits)
    assert (wild.quantiles(levels) == [90, 120]).all() and (np.abs(mean_of(wild) - 105) < 2).all()
    assert not wild.exceedance(120).any() and not wild.cdf(89.9).any()
    assert limited(adjusted(factor=10), **limits).quantiles(levels)[0, 0].tolist() == [900, 1200]
    assert limited(adjusted(amount=999), **limits).quantiles([0.5, 1 - 1e-9])[0, 0] == pytest.approx(
        [999, 1209]
    )
    rare = limited(adjusted(rate=1.5, size=0.02, step=1), highest=40.0)
    assert rare.quantiles(levels)[0, 0].tolist() == [0, 40] and rare.exceedance(40)[0, 0] == 0


@pytest.mark.parametrize("name", ADJUSTED)
def test_adjusted_quantiles_and_chances_describe_one_distribution(name):
    """Values drawn through the quantiles must have uniform transforms, which go through the chances."""
    rng, spread = np.random.default_rng(0), adjusted(2000, **ADJUSTED[name])
    drawn = adjusted(**ADJUSTED[name]).quantiles(rng.random(2000))[0].T
    pit = spread.pit(drawn, rng.random(drawn.shape))
    assert min(kstest(pit[:, lead], "uniform").pvalue for lead in (0, 2, 4)) > 0.01
    np.testing.assert_array_equal(spread.quantiles()[0, -1], lognormal().quantiles()[0, -1])


def test_what_each_adjustment_does_to_the_quantiles():
    plain = lognormal().quantiles([0.1, 0.5, 0.9])[0, 0]

    def of(name, levels=(0.1, 0.5, 0.9)):
        return adjusted(**ADJUSTED[name]).quantiles(levels)[0, 0]

    np.testing.assert_allclose(of("may not run", [0.29, 0.65]), [0, plain[1]])
    np.testing.assert_allclose(of("scaled"), 1.5 * plain)
    np.testing.assert_allclose(of("set") + 1, (plain + 1) * 0.41)
    np.testing.assert_allclose(of("capped"), [*plain[:2], 105])
    np.testing.assert_array_equal(of("rare", LEVELS), nbinom(2, 2 / 2.4).ppf(LEVELS))
    assert not of("closed").any()


def test_far_ahead_a_rise_adds_while_a_fall_still_multiplies():
    leads, full = np.array([7, 28, 50, 90, 700]), np.ones((1, 5))
    spread = Distribution(leads, 99 * full, 0.8 * full, leads[:1], NORMAL[None], damped=True)
    levels = norm.cdf([-2, 2])
    low, high = (spread.quantiles(levels)[0].T + 1) / 100
    np.testing.assert_allclose(low, np.exp(-1.6))
    np.testing.assert_allclose(high[[0, 1, 3, 4]], [np.exp(1.6), np.exp(1.6), 2.6, 2.6])
    assert high[1] > high[2] > high[3]
    np.testing.assert_allclose(spread.cdf(100 * high - 1), levels[1])
    assert mean_of(spread)[0, 0] > 135 and mean_of(spread)[0, -1] < 110
