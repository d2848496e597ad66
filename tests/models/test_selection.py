import numpy as np
import pytest

from paxcast.data.state.axes import realign
from paxcast.models.error_predictors.cases import Predicted
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.issuing.selection import Selection

BEST = ErrorSettings(selection="best", margin=0.1, hold_days=7)
ROWS, LEADS = np.array([0]), np.arange(1, 5)
PATHS = np.broadcast_to(np.array([1, 2, 3], dtype=np.float32)[:, None], (2, 3, 4))


def predicted(a, b, recent=(1, 1, 1)):
    """Two like series, with errors by period for members a and b where the combination's is 1."""
    periods = np.array([[np.broadcast_to(error, 2) for error in (a, b, 1)]] * 2, dtype=np.float32)
    past = np.broadcast_to(np.array(recent, dtype=np.float32)[:, None], periods.shape)
    return Predicted(
        0, "smape", ["a", "b", "combination"], *[periods.mean(axis=-1)] * 4, *[periods] * 4, past
    )


def selection_of(errors, settings=BEST):
    selection = Selection.create(2, 4, settings)
    return selection, selection.select(ROWS, errors, 0, settings)


def test_it_starts_on_the_combination():
    point, chosen = Selection.create(2, 4, BEST).apply(PATHS, LEADS)
    assert (point == 3).all() and (chosen == 2).all()


def test_each_period_gets_its_own_model_and_other_series_are_left_alone():
    selection, selected = selection_of(predicted((0.5, 0.9), (0.7, 0.6)))
    point, chosen = selection.apply(PATHS, LEADS)
    assert point.tolist() == [[1, 1, 2, 2], [3] * 4]
    assert chosen.tolist() == [[0, 0, 1, 1], [2] * 4]
    assert selection.apply(PATHS[..., :2], np.array([2, 3]))[0][0].tolist() == [1, 2]
    assert (selected.old, selected.new) == (["combination"], ["a for days 1–2, b for days 3–4"])
    assert (selected.before[0], selected.after[0]) == pytest.approx((1, 0.55))
    assert [ranking[0].model for ranking in selected.period_rankings] == ["a", "b"]


@pytest.mark.parametrize("rule", ["weighted", "best", "recent", "off"])
def test_a_gain_within_the_margin_changes_nothing(rule):
    settings = ErrorSettings(selection=rule, margin=0.1)
    assert not selection_of(predicted(0.95, np.nan, recent=(0.95, 2, 1)), settings)[1].changed.any()


def test_the_recent_rule_goes_by_recent_errors():
    settings = ErrorSettings(selection="recent")
    assert selection_of(predicted(0.5, 2, recent=(2, 0.5, 1)), settings)[1].new == ["b"]


def test_weights_grow_with_the_predicted_gain():
    settings = ErrorSettings(selection="weighted", margin=0.05)
    slight, large = (
        selection_of(predicted(a, 2), settings)[0].apply(PATHS, LEADS)[0][0, 0] for a in (0.9, 0.6)
    )
    assert 1 < large < slight < 3


def test_it_does_not_flap():
    selection, changes = Selection.create(2, 4, BEST), []
    for night in range(30):
        errors = predicted(0.5, 0.7) if night % 2 else predicted(0.7, 0.5)
        changes += [night] * int(selection.select(ROWS, errors, night, BEST).changed[0])
    assert changes == [0, 7, 14, 21, 28]


def test_a_model_in_use_needs_less_to_stay_than_to_come_in():
    assert selection_of(predicted(0.93, 2))[1].new == ["combination"]
    assert selection_of(predicted(0.5, 2))[0].select(ROWS, predicted(0.93, 2), 7, BEST).new == ["a"]


def test_a_switch_lapses_when_its_reason_has_gone():
    selection, _ = selection_of(predicted(0.5, 2))
    assert not len(selection.due(6, BEST))
    assert selection.select(selection.due(7, BEST), predicted(1, 2), 7, BEST).new == ["combination"]
    assert not len(selection.due(99, BEST))


def test_turning_selection_off_ends_a_switch_at_once():
    selection, off = selection_of(predicted(0.5, 2))[0], ErrorSettings(selection="off")
    assert selection.select(selection.due(1, off), predicted(0.5, 2), 1, off).new == ["combination"]


def test_a_missing_forecast_falls_back_to_the_combination():
    paths = PATHS.copy()
    paths[0, 0, 1] = np.nan
    point, chosen = selection_of(predicted(0.5, 2))[0].apply(paths, LEADS)
    assert (point[0].tolist(), chosen[0].tolist()) == ([1, 3, 1, 1], [0, 2, 0, 0])


def test_it_follows_a_changing_pool_and_fleet():
    selection, _ = selection_of(predicted((0.5, 2), (2, 0.5)))
    selection = realign(realign(selection, "member", np.array([1, -1, 2])), "series", np.array([-1, 0]))
    assert selection.apply(PATHS, LEADS)[1].tolist() == [[2] * 4, [2, 2, 0, 0]]
