"""The papers' methods, chosen in the settings and run by the nights."""

from dataclasses import replace

import numpy as np
import pytest

from paxcast.data.days import to_date
from paxcast.flows.engine.repairs import react
from paxcast.flows.engine.replay import replay
from paxcast.flows.engine.state import model_spec
from paxcast.monitoring.policies.protocol import ON_PREDICTED_ERROR, Request
from tests.fleets import START, fleet, scaled, with_bookings
from tests.flows.nights import run_night, settings

FIRST = START + 250
GP = {"pool": ["ses", "seasonal_naive"], "arguments": {"gp": {"features": 10}}}


def nights(panel, chosen, count):
    """Yield each night, once its requests are carried out."""
    state = None
    for cutoff in range(FIRST, FIRST + count):
        night = run_night(state, panel.until(cutoff), chosen)
        state = night.state
        yield night


def test_conformal_gp_sets_are_issued_from_the_variance_of_the_gp():
    chosen = settings(forecast=GP, calibration={"method": "conformal-gp"})
    (night,) = nights(fleet(series=3), chosen, 1)
    issued = night.outcome.issued.distribution
    sd, inflation = night.state.issuer.champion.pool.models["gp"].uncertainty(night.panel, issued.tracked)
    np.testing.assert_allclose(issued.scale[:, issued.tracked - 1], sd, rtol=1e-5)
    assert (inflation > 1).all()
    np.testing.assert_allclose(issued.own, -issued.own[..., ::-1])


def test_s1_learns_nothing_after_its_first_fit():
    chosen = settings(forecast=GP | {"extra": ["gp"]}, policy={"name": "s1"})
    learned = [
        (issuer.combination.weights(), issuer.champion.pool.models["gp"].gp.weights.copy())
        for night in nights(scaled(fleet(series=2), FIRST + 1, 0.5), chosen, 5)
        for issuer in [night.state.issuer]
    ]
    for first, last in zip(learned[0], learned[-1], strict=True):
        np.testing.assert_array_equal(first, last)


def test_s3_fits_on_the_whole_history_as_often_as_it_is_told():
    chosen = settings(forecast={"pool": ["ses"]}, policy={"name": "s3", "every": 3})
    versions = [night.state.issuer.champion for night in nights(fleet(series=2), chosen, 7)]
    assert np.flatnonzero(np.diff([champion.version for champion in versions])).tolist() == [0, 3]
    assert (versions[-1].pool.models["ses"].since < START + 10).all()


@pytest.mark.slow
def test_s3_gives_years_of_history_to_the_members_that_would_take_the_last_one():
    panel = fleet(series=1, days=500)
    panel = replace(panel, y=np.full_like(panel.y, 50))  # Nothing to estimate keeps the test quick.
    chosen = settings(forecast={"pool": ["arima", "tbats", "statsforecast:Naive"]}, policy={"name": "s3"})
    arima, tbats, named = run_night(None, panel, chosen).state.issuer.champion.pool.models.values()
    assert max(arima.since[0], tbats.since[0], named.spans[0, 0]) < START + 10


def test_under_s1_the_booking_regression_learns_from_all_earlier_days_and_from_no_later_ones():
    panel = with_bookings(fleet(series=1, days=790))
    chosen = settings(kind="bookings", forecast={"pool": ["booking_regression"]}, policy={"name": "s1"})
    (frozen,) = run_night(None, panel.until(START + 700), chosen).state.issuer.champion.pool.models.values()

    def learns(model, days):
        y, asked = panel.y.copy(), (np.array([START + 780]), np.array([7]))
        y[:, days] *= 2
        return abs(model.predict(panel, *asked) - model.predict(replace(panel, y=y), *asked)).item() > 1e-9

    early, late = slice(0, 20), slice(701, 720)
    assert (learns(frozen, early), learns(frozen, late)) == (True, False)
    assert learns(type(frozen)(), late)


def test_a_strategy_starts_again_when_its_parameters_change_and_no_other_policy_does():
    def spec(**policy):
        return model_spec(settings(policy=policy))

    assert len({spec(name="s5"), spec(name="s5", threshold=20), spec(name="s5", jump_rate=0.1)}) == 3
    assert spec(threshold=20) == spec()


def test_next_k_retrains_once_on_the_days_after_the_alarm_alone():
    panel = scaled(fleet(series=3), FIRST + 1, 0.3, rows=[1])
    chosen = settings(forecast={"pool": ["ses"]}, policy={"name": "next-k", "training_days": 14})
    *_, night = nights(panel, chosen, 26)
    tables = replay(panel, FIRST, FIRST + 25, chosen).tables
    (alarmed,) = [row["cutoff"] for row in tables["alarms"].to_pylist() if row["kind"] == "drift"]
    (action,) = tables["actions"].to_pylist()
    assert (action["unique_id"], action["outcome"]) == (panel.ids[1], "promoted")
    assert (action["cutoff"] - alarmed).days == 14
    assert (to_date(int(night.state.issuer.champion.pool.models["ses"].since[1])) - alarmed).days == 1


def test_by_default_an_alarm_only_ranks_the_models_and_a_person_selects():
    (night,) = nights(fleet(series=2), settings(forecast={"pool": ["ses", "seasonal_naive"]}), 1)
    errors = night.state.errors
    by_period = np.full_like(errors.latest.period_mean, 0.2)
    by_period[:, 1, 0], by_period[:, 0, 1] = 0.1, 0.1
    errors.latest = replace(errors.latest, period_mean=by_period)
    for reason, changed in ((ON_PREDICTED_ERROR, False), ("asked for by hand", True)):
        react(night, Request("select", FIRST, reason))
        selected = night.outcome.selected
        assert selected.changed.tolist() == [changed] * 2
    assert [line.split()[2] for line in selected.lines()] == ["seasonal_naive", "ses"]
    assert selected.metrics()["seasonal_naive"][f"days_1_{selected.edges[1]}_rank"] == 1
