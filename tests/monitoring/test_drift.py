import io
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import alarms as benchmark
from benchmarks.datasets import taiwan, toronto
from benchmarks.drift_free import FLEETS, START, fleet
from benchmarks.networks import airports
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.state import archive
from paxcast.data.state.axes import realign
from paxcast.models.settled import Settled
from paxcast.monitoring.detectors.registry import DETECTORS
from paxcast.monitoring.drift.watch import DriftWatch
from paxcast.monitoring.settings import AlarmSettings

DEFAULT = AlarmSettings()
CHANGE = 400


def changed(factor, rows=slice(None), series=12, days=430, until=None, name="independent"):
    panel = fleet(name, series, days)
    panel.y[rows, CHANGE:until] *= factor
    return panel


def warmed(panel, settings=DEFAULT):
    watch = DriftWatch.create(len(panel.ids), settings)
    watch.observe(panel.until(START + CHANGE - 10), [], settings, seed=0)
    return watch


def nights(panel, settings=DEFAULT, each=lambda watch: watch, seen=lambda tonight: tonight):
    watch, alarms = warmed(panel, settings), []
    for cutoff in range(START + CHANGE - 9, panel.cutoff + 1):
        watch = each(watch)
        alarms += watch.observe(seen(panel.until(cutoff)), [], settings, seed=0)
    return alarms


def reloaded(watch):
    file = io.BytesIO()
    archive.save(watch, file)
    file.seek(0)
    return archive.load(file)


@pytest.mark.parametrize("name", FLEETS)
@pytest.mark.slow
def test_drift_free_fleets_keep_the_false_alarm_rate(name):
    series, whole = benchmark.false_alarm_rates(fleet(name, 200, 1100, seed=7), DEFAULT)
    assert series <= DEFAULT.false_alarms_per_year
    assert whole < 0.5


def test_a_stricter_setting_means_fewer_false_alarms():
    panel = fleet("heavy tails", 300, 730, seed=7)
    strict, lax = (
        benchmark.false_alarm_rates(panel, AlarmSettings(false_alarms_per_year=rate))[0] for rate in (0.05, 2)
    )
    assert strict <= 0.05 < lax <= 2


def test_an_alarm_says_what_happened_since_when_and_how_large():
    (alarm,) = nights(changed(0.4, rows=3))
    assert (alarm.unique_id, alarm.kind, alarm.since) == ("s00003", "drift", START + CHANGE)
    assert alarm.cutoff <= START + CHANGE + 5
    assert alarm.size == pytest.approx(-0.6, abs=0.07)
    assert alarm.evidence >= DEFAULT.log_threshold
    assert alarm.message.startswith(
        f"Demand for s00003 has been {-alarm.size:.0%} below the expected level since 2016-02-05. "
    )


@pytest.mark.parametrize("factor", [0.7, 1 / 0.7])
def test_a_modest_step_in_a_noisy_series_is_caught_within_four_weeks(factor):
    panel = fleet("independent", 120, 628)
    panel.y[:20, 600:] *= factor
    alarms = [alarm for alarm in warmed(panel).observe(panel, [], DEFAULT, 0) if alarm.scope == "series"]
    assert len({alarm.unique_id for alarm in alarms} & set(panel.ids[:20])) >= 18
    assert {alarm.unique_id for alarm in alarms} <= set(panel.ids[:20])
    assert abs(np.median([alarm.since for alarm in alarms]) - START - 600) <= 1
    assert np.median([1 + alarm.size for alarm in alarms]) == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize(("factor", "verb"), [(0.7, "slid"), (1 / 0.7, "climbed")])
def test_a_slide_is_reported_with_its_start(factor, verb):
    panel = fleet("independent", 40, 800)
    panel.y[:] **= 1 / 3
    panel.y[:] *= 100
    panel.y[:6, 600:] *= np.interp(np.arange(200), [0, 90], [1, factor])
    watch = warmed(panel)
    alarms = watch.observe(panel.until(START + 720), [], DEFAULT, 0)
    assert {alarm.unique_id for alarm in alarms} == set(panel.ids[:6])
    assert len(alarms) <= 7
    assert sum(f"has {verb} since" in alarm.message for alarm in alarms) >= 4
    assert abs(np.median([alarm.since for alarm in alarms]) - START - 600) <= 15
    assert len(watch.observe(panel, [], DEFAULT, 0)) <= 1
    quick = AlarmSettings(slow_changes=False)
    assert len(warmed(panel, quick).observe(panel, [], quick, 0)) <= 3, "alone, it misses half or more"


@pytest.mark.parametrize(
    ("fallen", "words"),
    [
        (1, "Its neighbours did not move with it"),
        (2, "1 of its 3 neighbours moved too"),
        (4, "neighbours moved too"),
    ],
)
def test_an_alarm_names_the_series_that_move_like_it_and_says_whether_they_fell_too(fallen, words):
    panel = changed(0.4, rows=slice(fallen), series=30)
    panel.y[:4] *= np.random.default_rng(0).lognormal(0, 0.2, 430)
    message = next(alarm.message for alarm in nights(panel) if alarm.unique_id == "s00000")
    assert words in message
    assert all(name in message for name in panel.ids[1:4])


def test_a_season_that_a_young_fleet_shares_is_no_drift_but_one_series_fall_in_it_is():
    panel = fleet("independent", 30, 300)
    panel.y[:] = 100 * panel.y ** (1 / 3) * np.interp(np.arange(300), [150, 240], [1, 0.75])
    panel.y[0, 150:] *= np.interp(np.arange(150), [0, 90], [1, 0.6])
    watch = DriftWatch.create(30, DEFAULT)
    watch.observe(panel.until(START + 100), [], DEFAULT, 0)
    assert {alarm.unique_id for alarm in watch.observe(panel, [], DEFAULT, 0)} - {None} == {"s00000"}


def test_each_series_is_excused_the_holidays_of_its_own_country():
    panel = fleet("independent", 2, 420)
    panel.y[:, 402:408] *= 0.3  # the lunar new year of 2016
    panel = replace(panel, calendar=Calendar("GB", countries={"s00001": "TW"}))
    assert [alarm.unique_id for alarm in nights(panel) if alarm.scope == "series"] == ["s00000"]


def test_prices_are_called_prices():
    (alarm,) = nights(replace(changed(3, series=1), kind="price"))
    assert alarm.message.startswith("Prices for s00000 have been")
    assert "times the expected level" in alarm.message


def test_a_common_shock_too_small_for_most_series_alarms_the_fleet():
    alarms = nights(changed(0.86, series=30))
    assert (alarms[0].scope, alarms[0].since) == ("fleet", START + CHANGE)
    assert sum(alarm.scope == "series" for alarm in alarms) < 5


def test_a_shock_to_a_minority_alarms_the_fleet_once():
    alarms = nights(changed(0.3, rows=slice(10), series=40))
    assert [alarm.detector for alarm in alarms if alarm.scope == "fleet"] == ["fleet-breadth"]


@pytest.mark.parametrize("factor", [0.3, 0])
def test_the_recovery_is_seen_too(factor):
    fall, rise = nights(changed(factor, series=1, days=500, until=470))
    assert fall.size < -0.6
    assert rise.size > 1
    assert rise.since == START + 470


def test_two_odd_days_are_no_drift():
    assert nights(changed(0.05, until=CHANGE + 2)) == []


def test_holidays_are_excused_but_a_long_event_does_not_blind_the_watch():
    def with_event(days):
        events = dict.fromkeys(range(START + CHANGE, START + CHANGE + days), "Fair")
        return replace(changed(3, until=CHANGE + days), calendar=Calendar(events=events))

    assert nights(with_event(9)) == []
    assert nights(with_event(30))


def test_what_happened_a_year_ago_is_excused():
    panel = changed(0.5, until=CHANGE + 28)
    assert nights(panel)
    panel = changed(0.5, until=CHANGE + 28)
    panel.y[:, CHANGE - 364 : CHANGE - 336] *= 0.5
    assert nights(panel) == []


def alarms_from(first, panel):
    watch = DriftWatch.create(len(panel.ids), DEFAULT)
    watch.observe(panel.until(to_day(first)), [], DEFAULT, 0)
    return watch.observe(panel, [], DEFAULT, 0)


@pytest.mark.parametrize("days", [366, 420, 457])
def test_a_winter_timetable_is_no_drift_after_about_a_year_but_a_collapse_beside_it_is(days):
    panel = airports().until(to_day("2024-12-31"), days)
    y = panel.y.copy()
    y[0, to_day("2024-10-27") - panel.start :] *= 0.5
    assert [alarm.unique_id for alarm in alarms_from("2024-10-01", replace(panel, y=y))] == ["s00000"]


def test_a_season_that_only_last_year_had_is_no_drift():
    panel = fleet("independent", 12, 1000)
    for first in (550, 914):
        panel.y[:, first : first + 50] *= 0.6
    assert alarms_from("2017-06-01", panel) == []


def test_the_end_of_the_year_is_excused_without_a_country():
    panel = fleet("independent", 12, 380).until(START + 379, 200)
    year_end = np.arange(to_day("2015-12-23"), to_day("2016-01-03")) - panel.start
    y = panel.y.copy()
    y[:, year_end] *= 0.4
    assert alarms_from("2015-12-01", replace(panel, y=y)) == []


def test_a_rising_season_does_not_hide_a_fall_in_noisy_series():
    panel = fleet("independent", 40, 1240)
    panel.y[:] *= np.exp(0.25 * np.sin(2 * np.pi * (np.arange(1240) - 1200) / 364))
    panel.y[:20, 1212:] *= 0.7
    alarmed = {alarm.unique_id for alarm in alarms_from("2018-04-01", panel)} - {None}
    assert alarmed <= set(panel.ids[:20])
    assert len(alarmed) >= 16


def test_a_constant_series_raises_no_alarm_until_it_moves():
    lax = AlarmSettings(false_alarms_per_year=12)
    panel = replace(fleet("independent", 100, 430), y=np.full((100, 430), 80.0))
    panel.y[0, CHANGE:] = 100
    assert [alarm.unique_id for alarm in nights(panel, lax)] == ["s00000"]
    assert np.isfinite(warmed(panel).log_capital(DEFAULT)).all()


def test_a_collapse_is_seen_after_two_months_of_history():
    panel = changed(0.3, series=1)
    panel.y[:, : CHANGE - 60] = np.nan
    assert len(nights(panel)) == 1


def test_new_units_raise_no_drift_alarm_for_a_week():
    assert min(alarm.cutoff for alarm in nights(changed(1000))) == START + CHANGE + 7


def test_a_partial_file_is_not_bet_on():
    panel = changed(0.3, days=CHANGE + 1)
    panel.y[6:, -1] = np.nan
    watch = warmed(panel)
    watch.observe(panel.until(panel.cutoff - 1), [], DEFAULT, seed=0)
    before = watch.log_capital(DEFAULT)
    watch.observe(panel, [], DEFAULT, seed=0)
    np.testing.assert_array_equal(watch.log_capital(DEFAULT), before)


def test_late_actuals_raise_the_same_alarm_later():
    def late(tonight):
        y = tonight.y.copy()
        y[3, -4:] = np.nan
        return replace(tonight, y=y)

    (prompt,), (delayed,) = nights(changed(0.4, rows=3)), nights(changed(0.4, rows=3), seen=late)
    assert delayed == replace(prompt, cutoff=prompt.cutoff + 4)


@pytest.mark.parametrize("detector", DETECTORS)
def test_saving_every_night_and_catching_up_change_nothing(detector):
    panel, settings = changed(0.4, series=4, days=415), AlarmSettings(detector=detector, threshold=20)
    alarms = nights(panel, settings)
    assert alarms
    assert nights(panel, settings, each=reloaded) == alarms
    watch = warmed(panel, settings)
    assert watch.observe(panel, [], settings, 0) == [replace(alarm, cutoff=panel.cutoff) for alarm in alarms]
    assert watch.observe(panel, [], settings, 0) == []


def test_a_new_series_is_warmed_up_on_its_history_in_silence():
    panel = changed(0.3, rows=0, days=460)
    watch, whole = warmed(panel.take(np.arange(1, 12))), warmed(panel)
    watch = realign(watch, "series", np.arange(-1, 11))
    assert watch.observe(panel, [], DEFAULT, seed=0) == []
    assert whole.observe(panel, [], DEFAULT, seed=0)
    np.testing.assert_array_equal(watch.log_capital(DEFAULT), whole.log_capital(DEFAULT))


def test_choosing_another_detector_takes_effect():
    panel, other = changed(1), AlarmSettings(detector="mean-jumper")
    watch, fresh = warmed(panel), warmed(panel, other)
    for each in (watch, fresh):
        each.observe(panel, [], other, seed=0)
    np.testing.assert_array_equal(watch.log_capital(other), fresh.log_capital(other))


def test_of_the_issued_forecasts_only_one_day_errors_are_watched():
    """Naive forecasts of random walks: their 14-day errors overlap. One series starts to sink."""
    settings = AlarmSettings(watch="forecasts", detector="simple-jumper", threshold=100, smallest_change=0)
    panel, leads, unused = fleet("random walk", 100, 500), np.array([1, 14]), np.empty(0)
    panel.y[0, CHANGE:] *= 0.95 ** np.arange(100)
    settled = [
        Settled(START + at, leads, panel.y[:, at], panel.y[:, at - leads], *[unused] * 3)
        for at in range(14, 500)
    ]
    alarmed = {
        alarm.unique_id for alarm in DriftWatch.create(100, settings).observe(panel, settled, settings, 0)
    }
    assert "s00000" in alarmed
    assert len(alarmed - {None}) <= 5


@pytest.mark.usefixtures("shared")
def test_taiwan_rail_is_quiet_in_2019_and_alarmed_by_the_collapse():
    calm_rate, calm_fleet, fleet_alarm, alarmed = benchmark.taiwan_figures(taiwan())
    assert calm_rate <= 0.2
    assert calm_fleet <= 2
    assert fleet_alarm <= "2021-05-18"
    assert alarmed >= 0.9


@pytest.mark.usefixtures("shared")
def test_the_toronto_ferry_is_alarmed_by_its_collapse_and_not_by_its_seasons():
    opened = benchmark.incidents(toronto(), "2018-06-01", "2020-03-31")
    assert len(opened) == 3
    assert (opened.cutoff > "2020-03-15").all()
