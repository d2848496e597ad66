import numpy as np
import pandas as pd
import pytest

from paxcast.data.calendar.named_days import Calendar
from paxcast.data.panel import days_of, panel_of
from paxcast.data.simulator import LAST_DAY, simulated_fleet, simulated_operator


@pytest.fixture(scope="module")
def operator():
    return simulated_operator()


@pytest.fixture(scope="module")
def travelled(operator):
    rows = operator.bookings
    rows = rows[rows.cancelled_on.isna() & ~rows.no_show & (days_of(rows.ds) <= operator.last_day)]
    return panel_of(rows.groupby(["unique_id", "ds"]).guests.sum().rename("y").reset_index())


def test_a_seed_decides_the_data():
    one, again, other = (simulated_operator(seed, days=40).bookings for seed in (1, 1, 2))
    assert one.equals(again) and not one.equals(other)
    assert simulated_fleet(3, 20, 1).equals(simulated_fleet(3, 20, 1))


def test_records_are_consistent(operator):
    rows = operator.bookings
    cancelled = rows.dropna(subset="cancelled_on")
    assert rows.booking_id.is_unique and (rows.booked_on <= rows.ds).all()
    assert cancelled.cancelled_on.between(cancelled.booked_on, cancelled.ds).all()
    assert len(cancelled) and rows.no_show.any() and not cancelled.no_show.any()
    assert (days_of(rows.ds) > operator.last_day).sum() > 1000
    assert set(rows.unique_id) == set(operator.fares.unique_id) == set(operator.capacities.unique_id)


def test_an_export_knows_nothing_of_later_days(operator):
    day = operator.collapse_day - 1
    rows = operator.bookings_on(day)
    for known in (
        rows.booked_on,
        rows.cancelled_on.dropna(),
        rows.ds[rows.no_show],
        operator.fares_on(day).ds,
    ):
        assert day - 3 <= days_of(known).max() <= day
    assert days_of(rows.ds).max() > day + 30


def test_an_export_and_its_changes_make_the_later_export(operator):
    then, now = operator.collapse_day - 2, operator.collapse_day + 5
    parts = pd.concat([operator.bookings_on(then), operator.bookings_on(now, after=then)])
    merged = parts.drop_duplicates("booking_id", keep="last").sort_values("booking_id", ignore_index=True)
    pd.testing.assert_frame_equal(merged, operator.bookings_on(now))
    assert len(operator.fares_on(now, after=then)) == 6 * 7


def test_demand_has_seasons_holidays_and_a_collapse(operator, travelled):
    days = np.arange(travelled.start, travelled.cutoff + 1)
    trippers = travelled.y[list(travelled.ids).index("Aldermouth – Tern Isle")]
    dates, holiday = pd.to_datetime(days, unit="D"), Calendar(operator.country).special(days)
    assert trippers[dates.month == 7].mean() > 1.5 * trippers[dates.month == 1].mean()
    assert trippers[dates.weekday == 5].mean() > 1.4 * trippers[dates.weekday == 1].mean()
    assert trippers[holiday].mean() > 1.15 * trippers[~holiday].mean()
    assert (travelled.y[:, -21:].sum(axis=1) < 0.6 * travelled.y[:, -42:-21].sum(axis=1)).all()


def test_a_fleet_collapses_on_its_day():
    calm, hit = (panel_of(simulated_fleet(200, 60, 0, day)) for day in (None, 40))
    assert hit.y.shape == (200, 60) and hit.cutoff == LAST_DAY
    kept = hit.y.sum(axis=0) / calm.y.sum(axis=0)
    assert np.allclose(kept[:40], 1, atol=0.02) and np.allclose(kept[40:], 0.4, atol=0.03)
    with pytest.raises(ValueError, match="counts from the first day"):
        simulated_fleet(2, 60, 0, LAST_DAY)
