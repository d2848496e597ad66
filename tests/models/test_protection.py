import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

from benchmarks import vovk
from paxcast.models.bets import NormalShift
from paxcast.models.betting import Jumper, Sleeper
from paxcast.models.distribution import LEVELS, NORMAL, Distribution
from paxcast.models.protection import Bend, Protection
from paxcast.models.settings import CalibrationSettings
from tests.models.settling import settle

METHODS = ["simple-jumper", "mean-jumper", "sleeping"]


def standard(series, leads):
    ones = np.ones((series, len(leads)))
    return Distribution(leads, 100 * ones, ones, leads, np.tile(NORMAL, (len(leads), 1)), logged=False)


@pytest.mark.parametrize(
    "martingale", [Jumper.mean(1), Jumper.dispersion(1, extent=4), Sleeper.create(1, NormalShift())]
)
def test_density_cdf_and_quantiles_describe_one_distribution(martingale):
    for p in np.random.default_rng(0).beta(4, 0.7, 30):
        martingale.update(np.array([p]))
    bend, y = Bend.of(martingale), np.linspace(-4, 4, 81)
    slope = (bend.cdf(ndtr(y + 1e-6)) - bend.cdf(ndtr(y - 1e-6))) / 2e-6
    np.testing.assert_allclose(bend.density(ndtr(y), norm.pdf(y)), slope, atol=1e-6)
    np.testing.assert_allclose(bend.cdf(bend.base_levels(LEVELS)[0]), LEVELS, atol=1e-4)
    assert np.abs(bend.base_levels(LEVELS) - LEVELS).max() > 0.01


def test_an_adversary_costs_the_mean_jumper_log_4_and_the_simple_jumper_more():
    def excess_log_loss(jumper):
        lost = 0.0
        for _ in range(3000):
            paid = Bend.of(jumper).density(np.array([0.0, 1.0]), 1.0)
            lost -= np.log(paid.min())
            jumper.update(np.array([paid.argmin()]))
        return lost

    assert 1.3 < excess_log_loss(Jumper.mean(1, extent=2)) <= np.log(4)
    assert excess_log_loss(Jumper.simple(1, extent=2)) > 10


def test_boston_housing_gives_vovks_figures(shared):
    run = vovk.boston()
    assert run.capital.iloc[-1] == pytest.approx(4.504e15, rel=1e-3)
    assert run.saved.sum() == pytest.approx(np.log10(run.capital.iloc[-1]))
    errors = run[["base error", "error", "error in hindsight"]].to_numpy()
    assert np.abs(errors).mean(axis=0) == pytest.approx([3.445, 3.248, 2.884], abs=1e-3)
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx([5.334, 4.952, 4.492], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_protection_follows_a_shift_in_its_own_series_until_forgotten(method):
    leads, random = np.array([1, 3]), np.random.default_rng(1)
    base, protection = standard(3, leads), Protection.create(CalibrationSettings(protection=method), 3, leads)
    for day in range(150):
        protection.update(settle(day, base, random.normal([101.5, 98.5, np.nan])))
    moved = protection.protect(base).quantiles() - base.quantiles()
    assert (moved[0] > 0).all() and (moved[0, :, 9] > 0.2).all()
    assert (moved[1] < 0).all() and (moved[1, :, 9] < -0.2).all()
    assert np.abs(moved[2]).max() < 0.01
    protection.forget(np.array([0]))
    assert np.abs(protection.protect(base).quantiles() - base.quantiles())[0].max() < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_overlapping_errors_do_not_spoil_a_right_forecast(method):
    lead, days, series = 28, 400, 100
    walk = np.random.default_rng(2).normal(0, lead**-0.5, (days + lead, series)).cumsum(axis=0)
    errors = walk[lead:] - walk[:-lead]
    base, protection = (
        standard(series, np.array([lead])),
        Protection.create(CalibrationSettings(protection=method), series, np.array([lead])),
    )
    medians = []
    for day, error in enumerate(errors):
        protection.update(settle(day, base, 100 + error))
        medians.append(norm.ppf(Bend.of(protection.martingale).median()[:, 0]))
    assert np.abs(errors[lead:] - medians[:-lead]).mean() < 1.01 * np.abs(errors[lead:]).mean()


def test_the_dispersion_bet_widens_a_band_that_is_too_narrow_and_more_so_with_a_larger_range():
    lead, widths = np.array([1]), []
    for extent in (1, 4):
        settings = CalibrationSettings(protection="dispersion", jump_range=extent)
        base, protection = standard(2, lead), Protection.create(settings, 2, lead)
        for day, y in enumerate(np.random.default_rng(1).normal(100, [3, 0.3], (200, 2))):
            protection.update(settle(day, base, y))
        widths.append(
            np.ptp(protection.protect(base).quantiles([0.25, 0.75])[:, 0], axis=1) / (2 * norm.ppf(0.75))
        )
    assert widths[1][0] > widths[0][0] > 1.05
    assert widths[1][1] < widths[0][1] < 0.95
    with pytest.raises(ValueError, match="only for dispersion"):
        CalibrationSettings(protection="simple-jumper", jump_range=3)
