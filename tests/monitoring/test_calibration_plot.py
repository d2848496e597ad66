import numpy as np
import pytest

from paxcast.monitoring.scores import calibration_curve, l2_norm


def test_the_curve_counts_values_at_or_below_each_level():
    levels, shares = calibration_curve([[0.1, np.nan], [0.5, 0.505], [1.0, np.nan]])
    assert levels[[0, 10, 50, 51, 100]].tolist() == [0, 0.1, 0.5, 0.51, 1]
    assert shares[[0, 10, 50, 51, 100]].tolist() == [0, 0.25, 0.5, 0.75, 1]


def test_the_norm_is_zero_when_calibrated_and_missing_without_values():
    assert l2_norm((np.arange(1000) + 0.5) / 1000) == pytest.approx(0)
    assert l2_norm(np.zeros(3)) == pytest.approx(np.sqrt(100 * 101 * 201 / 6) / 100)
    assert np.isnan(l2_norm([np.nan]))
