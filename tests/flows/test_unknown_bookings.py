"""Bookings that the input does not hold are unknown, not zero."""

import numpy as np
import pandas as pd
import pytest

import paxcast

DAYS = pd.date_range("2024-01-01", periods=260)
LAST = DAYS[199]
POOL = {"pool": ["smooth_slow", "seasonal_naive", "rf", "pickup", "booking_regression"]}


def records(name="hotel", seed=0):
    """About sixty stays of three nights begin each day. All are booked 1 to 30 days before."""
    rng = np.random.default_rng(seed)
    ds = DAYS.repeat(np.round(60 * rng.lognormal(0, 0.2, len(DAYS))).astype(int))
    booked = ds - pd.to_timedelta(rng.integers(1, 31, len(ds)), unit="D")
    return pd.DataFrame({"unique_id": name, "ds": ds, "booked_on": booked, "nights": 3})


def snapshots(rows):
    taken = [rows.assign(as_of=rows["ds"] - pd.Timedelta(days=lead)) for lead in range(15)]
    held = pd.concat(taken).query("booked_on <= as_of").groupby(["unique_id", "ds", "as_of"]).size()
    table = held.rename("guests").reset_index()
    return table.assign(y=table["ds"].map(rows.groupby("ds").size()))


def forecasts(table, cutoff=LAST, **more):
    given = {"kind": "bookings", "horizon": 14, "forecast": POOL, "errors": {"predictor": "recent"}}
    return paxcast.replay(table, cutoff.date(), cutoff.date(), **given, **more).table("forecasts")


def assert_as_without_bookings(made, usual=60, noise=0.2):
    assert made["forecast"].mean() == pytest.approx(usual, rel=0.15)
    assert (made["q05"] < made["forecast"] * (1 - noise)).all()
    assert (made["q95"] > made["forecast"] * (1 + noise)).all() and (made["q95"] < 2.2 * usual).all()
    assert made["note"].str.contains("bookings").all()


@pytest.mark.parametrize(("measure", "usual", "noise"), [("guests", 60, 0.2), ("room-nights", 180, 0.1)])
def test_the_days_after_a_completed_export_are_forecast_without_bookings(measure, usual, noise):
    rows = records().query("ds <= @LAST")
    assert_as_without_bookings(forecasts(rows, input={"measure": measure}), usual, noise)


def test_a_horizon_that_passes_the_end_of_an_export_uses_bookings_up_to_it():
    rows, cutoff = records(), LAST - pd.Timedelta(days=5)
    made = forecasts(rows.query("ds <= @LAST"), cutoff)
    np.testing.assert_allclose(made["forecast"][:5], rows.groupby("ds").size()[195:200], rtol=0.12)
    assert (made["q95"][:2] < 1.15 * made["forecast"][:2]).all()
    assert_as_without_bookings(made[5:])


@pytest.mark.parametrize("stopped", ["as_of <= @DAYS[194]", "ds <= @LAST"])
def test_snapshots_that_stop_are_not_taken_for_tonights(stopped):
    rows = records()
    actuals = rows.query("ds <= @LAST").groupby(["unique_id", "ds"]).size().rename("y").reset_index()
    table = snapshots(rows).query(stopped).query("as_of <= @LAST")
    table = table.assign(y=table["y"].where(table["ds"] <= LAST))
    assert_as_without_bookings(forecasts(table, with_files=[actuals]))


def test_a_series_with_no_bookings_beside_others_has_none():
    rows = pd.concat([records(), records("closing", 1).query("ds <= @LAST")])
    made = forecasts(rows).query("unique_id == 'closing'")
    assert made["forecast"][:3].max() < 15
