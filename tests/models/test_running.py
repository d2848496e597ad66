"""Which days a series runs on, learned from its past."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.panel import Panel
from paxcast.models.cleaning.cleaned import clean

DAYS = pd.date_range("2020-01-01", "2025-01-31")
START, MONTH, WEEKDAY = to_day("2020-01-01"), DAYS.month.to_numpy(), DAYS.weekday.to_numpy()
SUMMER, ALWAYS = (MONTH >= 5) & (MONTH <= 9), np.ones(len(DAYS), bool)


def between(first, last):
    return (first <= DAYS) & (last >= DAYS)


def from_first_saturday_of_may():
    opens = [pd.offsets.Week(weekday=5).rollforward(pd.Timestamp(year, 5, 1)) for year in range(2020, 2025)]
    return np.any([between(day, day + pd.Timedelta(days=140)) for day in opens], axis=0)


def cleaned(runs, cutoff, off=0.0, mean=550, **fields):
    """The first series runs on the days given, beside one that always does."""
    y = np.random.default_rng(0).poisson(mean, (2, len(DAYS))).astype(float)
    y[0, ~runs] = off
    panel = Panel(np.array(["a", "b"], dtype=object), START, y, calendar=Calendar("GB"), **fields)
    return clean(panel.until(to_day(cutoff), 1461), 28)


def chance(*given, **more):
    running = cleaned(*given, **more).running
    return running.chance[0] if 0 in running.rows else np.ones(28)


TIMETABLES = {
    "summer opens": (SUMMER, "2024-04-24"),
    "summer ends": (SUMMER, "2024-09-20"),
    "winter": ((MONTH == 12) | (MONTH <= 3), "2024-11-20"),
    "opens on a Saturday": (from_first_saturday_of_may(), "2024-04-24"),
    "three days a week": (np.isin(WEEKDAY, [0, 2, 4]), "2024-06-01"),
    "once a week": (WEEKDAY == 5, "2024-06-01"),
    "once a week in summer": (SUMMER & (WEEKDAY == 5), "2024-04-24"),
    "fortnightly": (np.arange(len(DAYS)) % 14 == 3, "2024-06-01"),
    "every third day": (np.arange(len(DAYS)) % 3 == 0, "2024-06-01"),
    "Christmas": (~((MONTH == 12) & (DAYS.day == 25)) & ~(DAYS.dayofyear == 1), "2024-12-10"),
    "Good Friday": (
        ~DAYS.isin([pd.Timestamp(easter(year)) - pd.Timedelta(days=2) for year in range(2020, 2025)]),
        "2024-03-15",
    ),
    "yearly dry dock": (~((MONTH == 2) & (DAYS.day >= 3) & (DAYS.day <= 16)), "2024-01-25"),
    "a new timetable": (np.isin(WEEKDAY - (DAYS >= "2024-05-06"), [0, 2, 4]), "2024-06-01"),
    "discontinued": (DAYS < "2024-02-01", "2024-06-01"),
    "last year's works": (~between("2023-04-01", "2023-06-15"), "2024-03-25"),
    "back from works": (~between("2024-03-01", "2024-05-30"), "2024-06-01"),
}


@pytest.mark.parametrize("off", [0.0, np.nan], ids=["zeros", "absent rows"])
@pytest.mark.parametrize("name", TIMETABLES)
def test_the_coming_running_days_are_foreseen(name, off):
    runs, cutoff = TIMETABLES[name]
    coming = runs[to_day(cutoff) - START + 1 :][:28]
    np.testing.assert_allclose(chance(runs, cutoff, off), coming, atol=0.01)


def test_a_winter_timetable_is_expected_in_its_week():
    runs = SUMMER | (WEEKDAY >= 5)
    expected = runs[to_day("2024-09-21") - START :][:28]
    assert ((chance(runs, "2024-09-20") > 0.5) != expected).sum() <= 2


def test_idle_days_are_not_learned_from_but_stay_observed():
    result = cleaned(WEEKDAY == 5, "2024-06-01")
    assert np.nanmin(result.panel.y[0]) > 400 and np.nanmin(result.observed.y[0]) == 0


def test_an_ordinary_fleet_is_left_as_it_is():
    result = cleaned(ALWAYS, "2024-06-01")
    assert result.panel is result.observed and not len(result.running.rows)


def test_missing_days_are_not_days_off():
    patchy = np.random.default_rng(1).random(len(DAYS)) > 0.25
    assert (chance(patchy, "2024-06-01", np.nan) > 0.7).all()
    assert (chance(DAYS < "2024-05-15", "2024-06-01", np.nan) == 1).all()


def test_a_feed_that_stops_discontinues_nothing():
    panel = cleaned(ALWAYS, "2024-03-01").observed
    assert not clean(panel.until(panel.cutoff + 90), 28).running.discontinued.any()


def test_zeros_among_small_counts_are_values():
    result = cleaned(ALWAYS, "2024-06-01", mean=0.15)
    assert result.panel is result.observed and (result.running.chance == 1).all()


def test_small_counts_have_days_off_too():
    np.testing.assert_array_equal(chance(WEEKDAY < 6, "2024-06-01", mean=2)[:7], [0, 1, 1, 1, 1, 1, 1])


def test_storms_lower_the_chance_of_every_day():
    calm = np.random.default_rng(2).random(len(DAYS)) > 0.1
    assert chance(calm | (DAYS > "2024-05-25"), "2024-06-01").mean() == pytest.approx(0.9, abs=0.04)


def test_a_stop_is_believed_the_longer_it_lasts():
    one, three, ten = (chance(DAYS < "2024-06-01", f"2024-06-{days:02}") for days in (1, 3, 10))
    assert one[0] > 0.5 and one[6] > 0.95
    assert three[0] < 0.2 and ten.max() < 0.25


def test_a_season_that_goes_on_is_believed_too():
    assert chance(SUMMER | between("2024-10-01", "2024-12-31"), "2024-10-10").min() > 0.75


@pytest.mark.parametrize(
    ("name", "closes"), [("sailings", True), ("discount", False), ("extra trains", False)]
)
def test_a_known_column_that_is_zero_for_the_first_time(name, closes):
    column = np.full((2, len(DAYS)), 4.0)
    column[0, to_day("2024-06-03") - START] = 0
    said = cleaned(ALWAYS, "2024-06-01", known={name: column}).supply
    assert (said is not None and np.argwhere(said == 0).tolist() == [[0, 1]]) == closes


def test_a_column_of_any_name_counts_once_it_has_closed_days():
    runs = np.random.default_rng(3).random(len(DAYS)) > 0.3
    result = cleaned(runs, "2024-06-01", known={"x": np.tile(2.0 * runs, (2, 1))})
    np.testing.assert_array_equal(result.supply[0], runs[to_day("2024-06-02") - START :][:28])
    assert np.isnan(result.supply[1]).all()


@pytest.mark.parametrize(
    ("factors", "left_out"), [([10], 1), ([0.1], 1), ([10, 1], 1), ([10, 10], 0), ([3], 0)]
)
def test_a_lone_wild_value_is_left_out_until_the_next_confirms_it(factors, left_out):
    panel = cleaned(ALWAYS, "2024-06-01").observed
    y = panel.y.copy()
    y[0, -len(factors) :] *= factors
    assert np.isnan(clean(replace(panel, y=y), 28).panel.y).sum() == left_out


def test_a_yearly_festival_is_no_outlier():
    panel = cleaned(ALWAYS, "2024-06-01").observed
    y = panel.y.copy()
    y[0, [-1, -365]] *= 10
    assert not len(clean(replace(panel, y=y), 28).outliers[0])
