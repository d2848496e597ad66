"""Policies, the steps of a repair, trials and rollback."""

import copy
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pytest

from paxcast.data.days import to_date
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.repairs import last_night, react
from paxcast.flows.engine.replay import replay
from paxcast.flows.engine.shards import restore
from paxcast.flows.engine.steps import Night
from paxcast.models.chunks import in_turn
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.forecasters.registry import FORECASTERS
from paxcast.monitoring.policies.protocol import Request
from tests.fleets import START, WEEK, fleet, scaled
from tests.flows.nights import run_night, settings

FIRST = START + 200
LOCAL = {"pool": ["ses", "theta"]}


def actions(panel, last, **given):
    return replay(panel, FIRST, last, settings(**given)).tables["actions"].to_pandas()


def with_new_week(panel, first, rows):
    """Turn the weekly pattern upside down, which only a refit mends for a model with a fixed pattern."""
    y = panel.y.copy()
    y[rows, first - START :] *= np.exp(-2 * WEEK[np.arange(first, panel.cutoff + 1) % 7])
    return replace(panel, y=y)


def test_never_keeps_the_first_fit_through_a_collapse():
    assert actions(
        scaled(fleet(), FIRST + 5, 0.3), FIRST + 30, forecast=LOCAL, policy={"name": "never"}
    ).empty


def test_weekly_retrains_every_seventh_night():
    done = actions(fleet(), FIRST + 22, forecast=LOCAL, policy={"name": "weekly"})
    assert sorted(set(done.cutoff)) == [to_date(FIRST + days) for days in (7, 14, 21)]
    assert done.fits.sum() == 3 * 4 * 2


def test_on_alarm_leaves_a_calm_fleet_alone_until_the_refresh():
    done = actions(fleet(), FIRST + 45, forecast=LOCAL, policy={"refresh_days": 40})
    assert set(done.cutoff) == {to_date(FIRST + 40)}
    assert set(done.reason) == {"scheduled refresh"}


def test_only_the_drifting_series_is_repaired_and_then_left_to_cool_down():
    done = actions(scaled(fleet(series=8), FIRST + 10, 0.3, rows=[2]), FIRST + 30, forecast=LOCAL)
    done = done[done.reason == "drift alarm"]
    assert set(done.unique_id) == {"route 002"}
    assert np.diff(done.cutoff.unique()).tolist() == [timedelta(14)]
    assert done.action.tolist() == ["recalibrate", "select", "retrain", "recalibrate"]


def test_a_model_that_follows_by_itself_is_only_recalibrated():
    panel = scaled(fleet(), FIRST + 1, 0.5)
    chosen = settings(forecast={"pool": ["ses", "smooth_fast"]}, policy={"name": "never"})
    night = None
    for cutoff in range(FIRST, FIRST + 22):
        night = run_night(night and night.state, panel.until(cutoff), chosen)
    reaction = Night(night.state, night.panel, chosen, Outcome(cutoff))
    react(reaction, Request("repair", cutoff, "drift alarm"))
    assert {(action.action, action.outcome) for action in reaction.outcome.actions} == {
        ("recalibrate", "applied")
    }
    assert reaction.outcome.version is None


def test_a_predicted_error_alarm_starts_a_selection():
    errors = {"predictor": "recent", "alarm_bounds": "absolute", "alarm_level": 0.12, "alarm_uncertainty": 1}
    panel = with_new_week(fleet(), FIRST + 1, rows=[1])
    result = replay(panel, FIRST, FIRST + 30, settings(forecast=LOCAL, errors=errors))
    [alarm] = result.tables["alarms"].to_pandas().query("kind == 'predicted_error'").itertuples()
    done = result.tables["actions"].to_pandas().query("reason.str.startswith('predicted-error alarm')")
    assert done[["cutoff", "unique_id", "action"]].to_numpy().tolist() == [
        [alarm.cutoff, "route 001", "select"]
    ]


def test_the_budget_spreads_a_fleet_shock_over_nights():
    panel = scaled(fleet(series=12), FIRST + 10, 0.3)
    done = actions(panel, FIRST + 25, forecast=LOCAL, policy={"nightly_budget": 5})
    assert done[done.action == "recalibrate"].groupby("cutoff").size().tolist() == [5, 5, 2]


def test_a_partial_file_is_a_data_alarm_and_no_retraining():
    panel = fleet(series=12)
    panel.y[:9, FIRST + 5 - START :] = np.nan
    result = replay(panel, FIRST, FIRST + 9, settings(forecast=LOCAL, policy={"name": "weekly"}))
    assert set(result.tables["alarms"]["kind"].to_pylist()) == {"data"}
    assert not len(result.tables["actions"])


@pytest.fixture(scope="module")
def before_retraining():
    panel = with_new_week(fleet(days=400), FIRST + 1, rows=[0])
    chosen, night = settings(forecast=LOCAL, policy={"name": "never"}), None
    for cutoff in range(FIRST, FIRST + 150):
        night = run_night(night and night.state, panel.until(cutoff), chosen)
    return night


def retrained(night, **given):
    reaction = Night(copy.deepcopy(night.state), night.panel, night.settings, Outcome(night.panel.cutoff))
    react(reaction, Request("retrain", night.panel.cutoff, "asked for", **given))
    return reaction


def tomorrow(night):
    return night.state.issuer.champion.pool.predict(
        night.panel, np.array([night.panel.cutoff]), np.arange(1, 8)
    )


def test_a_challenger_goes_live_only_for_the_series_where_it_is_better(before_retraining):
    after = retrained(before_retraining)
    changed = (tomorrow(after) != tomorrow(before_retraining)).any(axis=(1, 2, 3))
    done = after.outcome.actions
    assert done[0].loss_after < done[0].loss_before / 3
    assert {action.outcome for action in done} == {"promoted", "rejected"}
    assert [action.loss_after < action.loss_before for action in done] == changed.tolist()
    assert [action.outcome == "promoted" for action in done] == changed.tolist()


@dataclass
class Parrot(Forecaster):
    """Knows by heart the days it was fitted on, and gets worse with every fit on all others."""

    traits = Traits(shared=True)
    through: int = 0

    def fit(self, panel, horizon, seed):
        return Parrot(panel.cutoff)

    def predict(self, panel, origins, leads):
        days = origins[:, None] + leads
        guess = panel.at(panel.log, days - 7) + (self.through - START) / 500
        return np.where(days <= self.through, panel.at(panel.log, days), guess)


def test_a_challenger_is_not_judged_on_days_it_has_seen(monkeypatch):
    monkeypatch.setitem(FORECASTERS, "parrot", Parrot)
    result = replay(
        fleet(), FIRST, FIRST + 30, settings(forecast={"pool": ["parrot"]}, policy={"name": "weekly"})
    )
    assert set(result.tables["actions"]["outcome"].to_pylist()) == {"rejected"}
    assert {issued.version for issued in result.issued} == {1}


def test_rollback_brings_back_the_earlier_forecasts(before_retraining):
    after = retrained(before_retraining, series=["route 000"])
    assert after.state.issuer.champion.version == 2
    restore(after, copy.deepcopy(before_retraining.state.issuer), "asked for")
    assert after.state.issuer.champion.version == 1
    np.testing.assert_array_equal(tomorrow(after), tomorrow(before_retraining))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("s1", set()),
        ("s2", {"recalibrate"}),
        ("s3", {"retrain"}),
        ("s4", {"retrain"}),
        ("s5", {"recalibrate"}),
        ("s6", {"retrain"}),
    ],
)
def test_the_published_strategies_run_in_the_loop(name, expected):
    panel = fleet(series=2)
    panel = replace(panel, y=panel.y * np.exp(0.04 * np.maximum(np.arange(300) - 205, 0)))
    chosen = settings(forecast={"pool": ["ses"]}, policy={"name": name})
    result = replay(panel, FIRST, FIRST + 60, chosen)
    assert set(result.tables["actions"]["action"].to_pylist()) == expected
    first, last = (result.issued[at].distribution for at in (0, -1))
    assert not first.logged
    assert np.array_equal(first.own[..., 4:-4], last.own[..., 4:-4]) == (name == "s1")


def test_a_request_is_struck_off_although_a_new_series_came_since_its_night(before_retraining):
    state, panel = copy.deepcopy(before_retraining.state), before_retraining.panel
    state.requests = [request := Request("select", state.cutoff, "asked for", ["route 000"])]
    state.follow(panel.take(np.arange(1)))
    react(last_night(state, panel, before_retraining.settings, in_turn), request)
    assert not state.requests
