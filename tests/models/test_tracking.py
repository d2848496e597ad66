import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from paxcast.models.calibrators.tracking import TrackingCalibrator
from paxcast.models.distribution import GRID
from paxcast.models.step_sizes import StepSizes
from tests.models.settling import settle


def pits(calibrator, errors, lead):
    """Issue every day, and settle each forecast `lead` days later."""
    point, scale = np.full((errors.shape[1], 1), 999.0), np.full((errors.shape[1], 1), 0.1)
    issued, found = [], []
    for day, error in enumerate(errors):
        issued.append(calibrator.distribution(np.array([lead]), point, scale))
        if len(issued) >= lead:
            settled = settle(day, issued[-lead], 1000 * np.exp(0.1 * error) - 1)
            calibrator.update(settled)
            found.append(settled.base_pit[:, 0])
    return np.array(found)


@pytest.mark.parametrize("steps", ["constant", "decaying"])
@pytest.mark.parametrize("lead", [1, 5])
def test_a_series_unlike_its_fleet_gets_its_own_median(steps, lead):
    errors = np.random.default_rng(0).normal([0.7, -0.7], 1, (700, 2))
    pit = pits(
        TrackingCalibrator.create(2, np.array([lead]), 100, StepSizes.create((2, 1), steps)), errors, lead
    )
    assert (pit[400:] <= 0.5).mean(axis=0) == pytest.approx(0.5, abs=0.07)


def test_the_gap_in_coverage_is_the_offset_on_any_sequence_with_late_labels():
    errors = 3 * np.sin(np.arange(200) / 9)[:, None] + np.linspace(0, 4, 200)[:, None]
    calibrator = TrackingCalibrator.create(1, np.array([7]), 50, StepSizes.create((1, 1), "constant"))
    pit = pits(calibrator, errors, 7)
    gap = calibrator.offsets[0, 0] / (len(pit) * 0.05 / 7)
    np.testing.assert_allclose((pit <= GRID).mean(axis=0), GRID - gap, atol=1e-5)


def test_crossed_quantiles_are_issued_as_the_nearest_that_do_not_cross():
    calibrator, ones = (
        TrackingCalibrator.create(20, np.array([1]), 50, StepSizes.create((20, 1), "constant")),
        np.ones((20, 1)),
    )
    calibrator.offsets[:] = np.random.default_rng(1).normal(0, 2, calibrator.offsets.shape)
    issued = calibrator.distribution(np.array([1]), ones, ones)
    expected = [isotonic_regression(row).x for row in issued.shape + calibrator.offsets[:, 0]]
    np.testing.assert_allclose(issued.own[:, 0], expected, atol=1e-5)


def test_the_step_decays_and_resets_after_100_rises_of_the_mean_size():
    sizes = np.column_stack([np.r_[np.ones(50), 2 + np.arange(120)], np.ones(170), np.full(170, np.nan)])
    schedule = StepSizes.create((3,), "decaying")
    steps = np.array([schedule.advance(size) for size in sizes])
    np.testing.assert_allclose(steps[:, 0], np.r_[1:150, 1:22] ** -0.6)
    np.testing.assert_allclose(steps[:, 1], np.arange(1, 171) ** -0.6)
    assert not steps[:, 2].any()
