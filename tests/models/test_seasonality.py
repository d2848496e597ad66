"""The calendar's effects: what is learned, what is borrowed, and what is not mistaken for a season."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from paxcast.data.calendar.named_days import Calendar, days_of_rule
from paxcast.data.days import to_day
from paxcast.models.forecasters.structural import Structural
from paxcast.models.seasonality.fitting import fit_seasonality
from tests.fleets import START, WEEK, fleet, on_days, scaled, with_year, yearly_shape

NEXT_YEAR = START + 1100 + np.arange(365)


def holidays(country, *names):
    found = Calendar(country).days_by_name(START, START + 1500)
    return [day for name in names or found for day in found[name]]


def effect(seasonality, panel, date):
    return np.exp(seasonality.named_days(panel, np.array([to_day(date)]))[:, 0])


@pytest.fixture(scope="module")
def panel():
    return with_year(fleet(series=3, days=1100))


def test_the_year_and_the_week_are_found(panel):
    found = fit_seasonality(panel).at(panel, NEXT_YEAR)
    wrong = found - yearly_shape(NEXT_YEAR) - WEEK[NEXT_YEAR % 7]
    assert np.abs(wrong - wrong.mean(axis=1, keepdims=True)).mean() < 0.03


def test_a_lockdown_is_not_taken_for_a_season(panel):
    locked = scaled(scaled(panel, START + 430, 0.15), START + 540, 1 / 0.15)
    wrong = fit_seasonality(locked).year(locked, NEXT_YEAR) - yearly_shape(NEXT_YEAR)
    assert np.abs(wrong).max() < 0.15


def test_a_trend_of_half_a_year_is_not_taken_for_a_season():
    young = with_year(fleet(series=2, days=200))
    assert np.abs(fit_seasonality(young).year(young, NEXT_YEAR)).max() < 0.001


def test_noise_yields_no_country_and_no_recurring_days(panel):
    fitted = fit_seasonality(panel)
    assert (fitted.country, fitted.rules) == (None, ())


def test_with_no_country_a_moving_holiday_is_learned_from_history(panel):
    unnamed = on_days(panel, holidays("TW"), 1.6)
    assert effect(fit_seasonality(unnamed), unnamed, "2025-10-06") == pytest.approx(1.6, rel=0.12)


def test_a_festival_that_no_calendar_lists_is_learned(panel):
    rule = "second Saturday of August"
    festive = on_days(panel, days_of_rule(rule, START, panel.cutoff), 2.0)
    fitted = fit_seasonality(festive)
    assert fitted.rules == (rule,)
    assert effect(fitted, festive, "2025-08-09") == pytest.approx(2.0, rel=0.12)


def test_an_event_acts_as_it_did_before_wherever_it_falls(panel):
    days = [to_day(date) for date in ("2022-06-14", "2023-09-02", "2024-04-18", "2025-07-07")]
    busy = replace(on_days(panel, days, 1.7), calendar=Calendar(events=dict.fromkeys(days, "regatta")))
    fitted = fit_seasonality(busy)
    assert effect(fitted, busy, "2025-07-07") == pytest.approx(1.7, rel=0.12)
    parts = fitted.parts(busy, NEXT_YEAR)
    assert "regatta" in parts
    np.testing.assert_allclose(sum(parts.values()), fitted.at(busy, NEXT_YEAR), atol=1e-9)


def test_each_series_keeps_the_holidays_of_its_own_countries(panel):
    calendar = Calendar("GB", countries={"route 001": "FR", "*002": "GB,FR"})
    british, french = holidays("GB", "Late Summer Bank Holiday"), holidays("FR", "National Day")
    mixed = on_days(on_days(panel, british, 1.5, [0, 2]), french, 1.5, [1, 2])
    mixed = replace(mixed, calendar=calendar)
    fitted = fit_seasonality(mixed)
    assert effect(fitted, mixed, "2025-08-25") == pytest.approx([1.5, 1, 1.5], rel=0.12)
    assert effect(fitted, mixed, "2025-07-14") == pytest.approx([1, 1.5, 1.5], rel=0.15)


@pytest.mark.parametrize("actuals", [10, 90])
def test_a_young_series_borrows_from_its_fleet_or_from_the_one_it_is_like(actuals):
    four = fleet(series=6, days=800)
    sizes = np.array([1, 1, 1, 1, -1, 1])[:, None]
    y = four.y * np.exp(sizes * yearly_shape(START + np.arange(800)))
    y[5, :-actuals] = np.nan
    young = replace(four, y=y)
    for given, size in ((young, 1), (replace(young, like={"route 005": "route 004"}), -1)):
        borrowed = fit_seasonality(given).year(given, NEXT_YEAR)[5]
        assert np.abs(borrowed - size * yearly_shape(NEXT_YEAR)).mean() < 0.05


def test_an_adjusted_panel_is_freed_as_soon_as_it_is_dropped(panel):
    fitted, tonight = fit_seasonality(panel), panel.until(panel.cutoff)
    fitted.adjust(tonight, year=True)
    watcher = weakref.ref(tonight)
    del tonight
    assert watcher() is None


def test_one_year_of_chance_spells_is_mostly_not_taken_for_a_season():
    rng, panel = np.random.default_rng(2), fleet(series=1, days=400)
    spells = lfilter([1], [1, -0.8], rng.normal(0, 0.08, 400))
    panel = replace(panel, y=np.round(panel.y * np.exp(spells)))
    assert fit_seasonality(panel).year(panel, NEXT_YEAR).std() < 0.04


def test_the_end_of_last_years_slump_is_only_partly_expected_in_a_year_without_one():
    panel = scaled(scaled(fleet(series=1, days=440), START + 20, 0.6), START + 85, 1 / 0.6)
    made = Structural().fit(panel, 56, 0).predict(panel, np.array([panel.cutoff]), np.arange(29, 57))
    assert abs(made.mean() - panel.log[0, -140:].mean()) < np.log(1 / 0.6) / 2
