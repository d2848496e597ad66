import numpy as np
import pytest
from scipy.stats import kstest

from paxcast.models.calibrators.split import PredictiveSystem, SplitCalibrator
from paxcast.models.distribution import GRID, LEVELS
from tests.models.settling import settle

ONE = np.array([1])
POINT, SCALE = np.full((2, 1), 1000.0), np.full((2, 1), 0.1)


def feed(calibrator, residuals):
    for day, residual in enumerate(residuals):
        issued = calibrator.distribution(ONE, POINT, SCALE)
        calibrator.update(settle(day, issued, np.full(2, 1000.0 + residual), SCALE))


def held(calibrator, row=0):
    scores = calibrator.scores[row, 0]
    return sorted(scores[~np.isnan(scores)].tolist())


@pytest.mark.parametrize("normalised", [False, True])
def test_the_system_agrees_with_crepes(normalised):
    from crepes import ConformalPredictiveSystem

    random = np.random.default_rng(0)
    residuals, point, y = random.normal(0, 3, 214), random.normal(50, 1, 40), random.normal(50, 4, 40)
    past, scale = (random.uniform(0.5, 2, size) if normalised else np.ones(size) for size in (214, 40))
    ours = PredictiveSystem.calibrate(residuals, past)
    theirs = ConformalPredictiveSystem().fit(residuals, sigmas=past if normalised else None)
    sigmas = scale if normalised else None
    bounds = theirs.predict(point, sigmas, lower_percentiles=[5, 25], higher_percentiles=[50, 95])
    np.testing.assert_allclose(ours.quantiles([0.05, 0.25, 0.5, 0.95], point, scale), bounds)
    np.testing.assert_allclose(
        ours.p_value(y, point, 1, scale), theirs.predict_p(point, y, sigmas, smoothing=False)
    )


def test_crps_is_the_integral_that_defines_it():
    system = PredictiveSystem.calibrate(np.random.default_rng(1).integers(-5, 9, 50))
    y, middles = np.array([-40.0, 10, 13.5, 90]), np.arange(-50, 100, 0.5) + 0.25
    integral = 0.5 * ((system.cdf(middles, 10, 2) - (middles > y[:, None])) ** 2).sum(axis=1)
    np.testing.assert_allclose(system.crps(y, 10, 2), integral)


def test_smoothed_p_values_are_uniform_despite_ties_and_a_tiny_set():
    random = np.random.default_rng(2)
    counts = random.poisson(1, (4000, 4))
    p = [PredictiveSystem.calibrate(row[1:]).p_value(row[0], 0, random.random()) for row in counts]
    assert kstest(p, "uniform").pvalue > 0.01


def test_the_cdf_steps_at_each_score_and_keeps_missing_values_missing():
    system = PredictiveSystem.calibrate([2, -1, 2, 0])
    np.testing.assert_array_equal(system.cdf([8, 9, 11.9, 12, np.nan], 10), [0, 0.25, 0.5, 1, np.nan])


@pytest.mark.parametrize(("residuals", "scale"), [([], 1), ([1, np.nan], 1), ([1, 2], 0)])
def test_unusable_calibration_sets_are_refused(residuals, scale):
    with pytest.raises(ValueError, match=r"residual|scale"):
        PredictiveSystem.calibrate(residuals, scale)


def test_the_calibrator_issues_the_systems_quantiles_of_its_window():
    residuals = np.random.default_rng(3).integers(-99, 99, 70)
    calibrator = SplitCalibrator.create(2, ONE, 50, normalised=False)
    feed(calibrator, residuals)
    issued = calibrator.distribution(ONE, POINT, SCALE).quantiles()[0, 0]
    np.testing.assert_allclose(issued, PredictiveSystem.calibrate(residuals[-50:]).quantiles(LEVELS, 1000))
    calibrator.forget(np.array([0]), 25)
    assert held(calibrator) == sorted(residuals[-25:])


def test_a_small_tight_set_borrows_its_tails():
    calibrator = SplitCalibrator.create(2, ONE, 50, normalised=False)
    calibrator.replace(np.array([0]), np.array([[[-1.0, 0, 1]]]))
    low, high = calibrator.distribution(ONE, POINT, SCALE).quantiles(GRID[[4, -5]])[0, 0]
    assert low < 900 and high > 1100


def test_a_frozen_set_changes_only_when_replaced_or_forgotten():
    calibrator = SplitCalibrator.create(2, ONE, 3, normalised=False, frozen=True)
    feed(calibrator, [1, 2, 3, 4])
    calibrator.replace(np.array([1]), np.array([[[5, np.nan, 6, 7, 8, 9]]]))
    feed(calibrator, [10])
    assert (held(calibrator, 0), held(calibrator, 1)) == ([1, 2, 3], [5, 6, 7, 8, 9])
    calibrator.forget(np.array([1]), 2)
    feed(calibrator, [11])
    assert held(calibrator, 1) == [11]


def test_a_sliding_set_slides_on_from_its_replacement():
    calibrator = SplitCalibrator.create(2, ONE, 3, normalised=False)
    calibrator.replace(np.array([0]), np.array([[[5, 6, np.nan, 7, 8]]]))
    feed(calibrator, [1])
    assert held(calibrator) == [1, 7, 8]
