from types import SimpleNamespace

import numpy as np
import pytest

from paxcast.models.issuing.combination import Combination


def learned(errors):
    """Feed [day, member] log errors."""
    combination = Combination.create(1, np.array([1]), errors.shape[1])
    for day in errors:
        combination.update(
            SimpleNamespace(day=0, y=np.expm1([5.0]), members=5 + day[None, None], to_log=np.log1p)
        )
    return combination


@pytest.fixture
def errors():
    return np.random.default_rng(0).normal(0, [0.05, 0.1, 0.1], (200, 3))


def test_the_better_member_gets_the_weight(errors):
    assert learned(errors).weights()[0, 0, 0] > 2 / 3  # Inverse-variance weights give 2/3.


def test_one_wild_actual_does_not_undo_what_was_learned(errors):
    errors[-1] += 6
    assert learned(errors).weights()[0, 0, 0] > 2 / 3


def test_one_wild_forecast_does_not_unseat_the_best_member(errors):
    errors[-10, 0] = 4
    assert learned(errors).weights()[0, 0, 0] > 0.5


def test_the_weight_moves_when_the_best_member_goes_wrong(errors):
    errors[-12:, 0] = 0.7
    assert learned(errors).weights()[0, 0, 0] < 0.1


def test_a_member_with_no_forecast_is_left_out(errors):
    combination, lead = learned(errors), np.array([1])
    assert 2 <= combination.combine(np.array([[[np.nan, 2.0, 3.0]]]), lead) <= 3
    assert np.isnan(combination.combine(np.full((1, 1, 3), np.nan), lead))
