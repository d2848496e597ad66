"""Long events, cycles, yearly steps, new weeks and spikes: found where they exist, and nowhere else."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from paxcast.data.calendar.named_days import Calendar, days_of_rule
from paxcast.data.days import to_day
from paxcast.data.state import archive
from paxcast.models.cleaning.cleaned import in_units
from paxcast.models.issuing.pool import Pool
from paxcast.models.seasonality.fitting import fit_seasonality
from paxcast.models.seasonality.spikes import find_spikes
from tests.fleets import START, WEEK, fleet, on_days, with_year

DAYS, LEADS = 1100, np.arange(1, 301)
EVERY = START + np.arange(DAYS + len(LEADS))
DATES = pd.to_datetime(EVERY, unit="D")
RAMADAN = Calendar("AE").days_by_name(EVERY[0], EVERY[-1])["Ramadan"]
FAIR = [START + 60 + 340 * year + day for year in range(4) for day in range(45)]


def assert_followed(factor, calendar=None, within=0.13):
    """Check the calendar of a fleet in which only the first series has the `factor`."""
    panel = replace(fleet(2, DAYS, noise=0.05), calendar=calendar or Calendar("GB"))
    panel.y[0] = np.round(panel.y[0] * factor[:DAYS])
    fitted, ahead = fit_seasonality(panel), EVERY[DAYS:]
    wrong = fitted.at(panel, ahead) - WEEK[ahead % 7] - [np.log(factor[DAYS:]), 0 * ahead]
    assert np.abs(wrong - np.median(wrong, axis=1, keepdims=True)).max() < within
    assert all(pattern.rows.tolist() == [0] for pattern in fitted.patterns)
    return fitted.parts(panel, ahead)


@pytest.mark.parametrize(
    ("days", "factor", "part"),
    [
        (EVERY % 14 == 3, 2.2, "14-day cycle"),
        ((EVERY % 14 == 3) & (EVERY[DAYS - 170] < EVERY), 2.2, "14-day cycle"),
        (EVERY % 10 == 0, 0.5, "10-day cycle"),
        (DATES.day.isin([1, 15]), 1.6, "day of month"),
        (DATES.is_month_end, 2.0, "day of month"),
        ((DATES.day <= 7) & (DATES.weekday == 5), 2.0, "day of month"),
        (DATES.month.isin([7, 8]), 1.6, "time of year"),
        (DATES.month.isin([2, 6, 7]), 0.6, "time of year"),
    ],
)
def test_cycles_and_steps_of_demand(days, factor, part):
    assert np.ptp(assert_followed(np.where(days, factor, 1))[part][0]) > 0.8 * abs(np.log(factor))


def test_a_cycle_that_ended_four_months_ago_is_no_longer_expected():
    assert_followed(np.where((EVERY % 14 == 3) & (EVERY[DAYS - 120] > EVERY), 2.2, 1), within=0.2)


@pytest.mark.parametrize(
    ("days", "calendar", "part"),
    [
        (RAMADAN, Calendar("TR"), "Ramadan"),
        (RAMADAN, Calendar("GB"), "time of year"),
        (FAIR, Calendar("GB", dict.fromkeys(FAIR, "fair")), "fair"),
    ],
)
def test_a_long_event_that_moves_is_not_the_time_of_year(days, calendar, part):
    assert np.ptp(assert_followed(np.where(np.isin(EVERY, days), 0.65, 1), calendar)[part][0]) > 0.3


def test_ramadan_has_its_announced_days_and_twice_in_some_years():
    days = Calendar("SA").days_by_name(to_day("2025-01-01"), to_day("2025-12-31"))["Ramadan"]
    assert days == list(range(to_day("2025-03-01"), to_day("2025-03-30")))
    assert len(days_of_rule("first day of Ramadan", to_day("2030-01-01"), to_day("2030-12-31"))) == 2


def test_members_follow_a_tariff_with_seasons_and_a_yearly_rise(tmp_path):
    tariff = 45 * np.array([1, 1, 1, 1.3, 1.3, 1.3, 1.9, 1.9, 1.2, 1.2, 1, 1])[DATES.month - 1]
    tariff *= 1.05 ** np.asarray(DATES.year + (DATES.month > 2) - 2022)
    panel = in_units(replace(fleet(1, DAYS, country="GB"), y=tariff[None, :DAYS], kind="price"))
    archive.save(Pool.create(["structural", "smooth_fast"]).fit(panel, 300, 0), tmp_path / "pool.npz")
    made = archive.load(tmp_path / "pool.npz").predict(panel, np.array([panel.cutoff]), LEADS)
    assert np.abs(panel.from_log(made)[0, 0] / tariff[DAYS:, None] - 1).max() < 0.02


def test_noise_seasons_wandering_and_chance_steps_yield_no_pattern():
    rng, panel = np.random.default_rng(0), with_year(fleet(12, DAYS))
    panel.y[:4] *= np.exp(rng.normal(0, 0.05, (4, DAYS)).cumsum(axis=1))
    panel.y[4:8] *= np.exp(rng.normal(0, 0.3, (4, 99)))[:, (DATES.year % 4 * 12 + DATES.month)[:DAYS]]
    assert not fit_seasonality(panel).patterns


def test_a_young_series_still_borrows_the_summer_of_a_fleet_that_steps():
    panel, summer = fleet(3, DAYS, noise=0.05), DATES.month.isin([7, 8])
    panel = replace(panel, y=np.round(panel.y * np.where(summer, 1.6, 1)[:DAYS]))
    panel.y[2, :-90] = np.nan
    found = fit_seasonality(panel).at(panel, EVERY)[2]
    assert found[summer].mean() - found[~summer].mean() == pytest.approx(np.log(1.6), abs=0.1)


def forecast_over_usual(changed, usual, leads=LEADS[:91]):
    """Return [lead, member] the first series' forecasts over those without the change."""
    pool, origin = Pool.create(["structural", "ses", "smooth_medium", "reverting"]), np.array([usual.cutoff])
    after, before = (pool.fit(panel, 91, 0).predict(panel, origin, leads)[0, 0] for panel in (changed, usual))
    return np.exp(after - before)


@pytest.mark.parametrize(
    ("weekdays", "factor", "days_ago", "history"),
    [((2, 3), 0.5, 42, DAYS), ((4,), 1.7, 33, DAYS), ((1, 2, 3), 0.6, 500, DAYS), ((2,), 0.3, 60, 200)],
)
def test_a_week_that_has_changed_stays_so(weekdays, factor, days_ago, history):
    usual = fleet(2, history, noise=0.04, country="GB")
    days = np.arange(usual.cutoff + 1 - days_ago, usual.cutoff + 1)
    changed = on_days(usual, days[np.isin(days % 7, weekdays)], factor, rows=0)
    wanted = np.where(np.isin((usual.cutoff + LEADS[:91]) % 7, weekdays), factor, 1)
    assert np.abs(forecast_over_usual(changed, usual) / wanted[:, None] - 1).max() < 0.1
    [change] = fit_seasonality(changed).patterns
    assert change.rows.tolist() == [0]
    assert days[0] - 7 < change.until <= days[0] + 7


@pytest.mark.parametrize(
    "days",
    [
        (EVERY[DAYS - 80] < EVERY) & (EVERY[DAYS - 21] > EVERY),
        EVERY[DAYS - 14] < EVERY,
        DATES.month.isin([12, 1]),
    ],
    ids=["it has ended", "it is too new", "it comes each winter"],
)
def test_other_odd_weekends_are_no_new_week(days):
    panel = on_days(fleet(2, DAYS, noise=0.04), EVERY[days & np.isin(EVERY % 7, (2, 3))], 0.5)
    assert "weekday" not in {pattern.part for pattern in fit_seasonality(panel).patterns}


@pytest.mark.parametrize("factor", [5, 2, 0.25])
def test_a_lone_spike_on_the_last_day_moves_no_member(factor):
    usual = fleet(2, 450, country="GB")
    moved = forecast_over_usual(on_days(usual, [usual.cutoff], factor, rows=0), usual, LEADS[:28])
    assert np.abs(moved - 1).max() < 0.05


def test_a_spike_is_judged_by_earlier_days_alone():
    log = np.random.default_rng(0).normal(5, 0.03, (4, 100))
    log[0, 60] += 1
    log[1, 60:] += 1
    log[2, 60::7] += 1
    log[3, 60:64] += 1
    spikes = find_spikes(log)
    assert [np.flatnonzero(row).tolist() for row in spikes] == [[60]] * 4
    assert spikes[:, 60] == pytest.approx(1, abs=0.1)
    assert (find_spikes(log[:, :61].copy()) == spikes[:, :61]).all()
