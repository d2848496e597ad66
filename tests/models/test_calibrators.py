"""The contract of every calibrator."""

import io

import numpy as np
import pytest
from scipy.stats import norm

from paxcast.data.state import archive
from paxcast.data.state.axes import realign
from paxcast.models.calibrators.registry import CALIBRATORS
from paxcast.models.calibrators.tracking import ConformalGpCalibrator
from paxcast.models.distribution import GRID
from paxcast.models.online_gp import radius, score
from paxcast.models.settings import CalibrationSettings
from tests.models.settling import settle

TRACKED, LEADS = np.array([1, 4]), np.arange(1, 5)


@pytest.fixture(params=CALIBRATORS)
def create(request):
    # A GP set must make up an understated scale by its steps alone, and the paper's would take years.
    step = 0.3 if request.param == "conformal-gp" else 0.05
    settings = CalibrationSettings(method=request.param, window=200, step=step)
    return lambda series: CALIBRATORS[request.param](series, TRACKED, settings)


def forecasts(series, leads=TRACKED):
    """Series of very different sizes, whose scales understate their errors."""
    point = np.geomspace(50, 50_000, series)[:, None] * np.ones(len(leads))
    return point, np.full(point.shape, 0.1)


def night(calibrator, day, series):
    point, scale = forecasts(series)
    skewed = np.random.default_rng([7, day]).gamma(3, 0.1, series) - 0.2
    settled = settle(day, calibrator.distribution(TRACKED, point, scale), point[:, 0] * np.exp(skewed), scale)
    calibrator.update(settled)
    return settled


def trained(create, series=4, days=30):
    calibrator = create(series)
    for day in range(days):
        night(calibrator, day, series)
    return calibrator


def quantiles(calibrator, series):
    return calibrator.distribution(LEADS, *forecasts(series, LEADS)).quantiles(GRID)


def assert_sound(values):
    assert np.isfinite(values).all() and (values >= 0).all() and (np.diff(values) >= 0).all()


def test_quantiles_cover_what_they_say_and_never_cross(create):
    calibrator, below = create(60), []
    for day in range(400):
        settled = night(calibrator, day, 60)
        assert_sound(settled.quantiles)
        below.append(settled.y[:, None, None] <= settled.quantiles)
    shares = np.mean(below[100:], axis=(0, 1))
    excess = shares - np.arange(0.05, 1, 0.05)
    if isinstance(calibrator, ConformalGpCalibrator):  # its sets are symmetric, so only its bands can cover
        excess = np.mean(below[300:], axis=(0, 1))[0] - np.arange(0.05, 1, 0.05)
        assert np.abs(excess - excess[::-1]).max() < 0.06
    else:
        assert np.abs(excess).max() < 0.02


@pytest.mark.parametrize("days", [0, 1, 5])
def test_few_scores_give_a_wide_band(create, days):
    values = quantiles(trained(create, days=days), 4)
    assert_sound(values)
    assert (values[..., -1] > 1.3 * values[..., 0]).all()


def test_zero_scales_and_missing_actuals_do_no_harm(create):
    calibrator, zeros = create(3), np.zeros((3, 2))
    for day in range(30):
        issued = calibrator.distribution(TRACKED, zeros, zeros)
        assert_sound(issued.quantiles(GRID))
        calibrator.update(settle(day, issued, np.array([0, 5, np.nan]), zeros))
    assert_sound(quantiles(calibrator, 3))


def test_saving_every_night_changes_nothing(create):
    resumed = create(4)
    for day in range(30):
        night(resumed, day, 4)
        file = io.BytesIO()
        archive.save(resumed, file)
        resumed = archive.load(io.BytesIO(file.getvalue()))
    np.testing.assert_array_equal(quantiles(resumed, 4), quantiles(trained(create), 4))


def test_series_keep_their_calibration_when_the_fleet_changes(create):
    calibrator = trained(create)
    moved = realign(calibrator, "series", np.array([3, -1, 0]))
    point, scale = (part[[3, 1, 0]] for part in forecasts(4, LEADS))
    after = moved.distribution(LEADS, point, scale).quantiles(GRID)
    np.testing.assert_array_equal(after[[0, 2]], quantiles(calibrator, 4)[[3, 0]])
    assert_sound(after)
    assert_sound(night(moved, 30, 3).quantiles)


def test_forgetting_one_series_leaves_the_others(create):
    calibrator = trained(create)
    before = quantiles(calibrator, 4)
    calibrator.forget(np.array([1]), 3)
    assert_sound(quantiles(calibrator, 4))
    np.testing.assert_array_equal(quantiles(calibrator, 4)[[0, 2, 3]], before[[0, 2, 3]])


def test_a_gp_set_is_the_papers_and_follows_the_steps_that_are_set():
    settings = CalibrationSettings(method="conformal-gp", step=0.2)
    sets, lead, one = CALIBRATORS["conformal-gp"](1, np.array([1]), settings), np.array([1]), np.ones((1, 1))
    noise, variance = 0.25, 0.36
    threshold = score(norm.ppf(0.95) * noise**0.5, noise)
    for day, error in enumerate([2.0, 0.1, -3.0]):
        issued = sets.distribution(lead, 99 * one, variance**0.5 * one, variance / noise * one)
        assert np.log1p(issued.quantiles(0.95)) - np.log(100) == pytest.approx(
            radius(threshold, variance), 1e-5
        )
        sets.update(settle(day, issued, np.array([100 * np.exp(error) - 1])))
        threshold += 0.2 * ((score(error, variance) > threshold) - 0.1)
    decaying = CalibrationSettings(method="conformal-gp-decaying", reset_window=4, reset_rises=9)
    steps = CALIBRATORS[decaying.method](1, lead, decaying).step_sizes
    assert (steps.steps, steps.sizes.shape[-1], steps.patience) == ("decaying", 4, 9)
