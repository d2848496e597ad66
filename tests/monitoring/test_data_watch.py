from dataclasses import replace

import numpy as np
import pytest

from benchmarks.drift_free import fleet
from paxcast.data.calendar.named_days import Calendar
from paxcast.monitoring.data_watch import data_alarms


def counts(series=20, days=150):
    panel = fleet("independent", series, days)
    return replace(panel, y=panel.y.round())


def found(panel):
    return [(alarm.unique_id, alarm.detector) for alarm in data_alarms(panel)]


def test_sound_data_raises_nothing():
    assert found(counts()) == []


@pytest.mark.parametrize("series", [1, 2, 20])
@pytest.mark.parametrize("nights", [1, 60])
def test_a_missing_file_is_one_fleet_alarm_for_as_long_as_it_lasts(series, nights):
    panel = counts(series)
    (alarm,) = data_alarms(panel.until(panel.cutoff + nights))
    assert (alarm.scope, alarm.kind, alarm.since) == ("fleet", "data", panel.cutoff + 1)


def test_a_partial_file_is_one_fleet_alarm():
    panel = counts()
    panel.y[8:, -1] = np.nan
    (alarm,) = data_alarms(panel)
    assert "12 of 20 series since 2015-05-30" in alarm.message


def test_one_silent_series_is_named_until_it_is_taken_for_retired():
    panel = counts()
    panel.y[3, -20:] = panel.y[4, -40:] = np.nan
    assert found(panel) == [("s00003", "missing")]


def test_days_off_and_unsteady_series_are_not_missed():
    panel = counts()
    panel.y[0, -1::-7] = panel.y[1, -1::-10] = np.nan
    assert found(panel) == []


def test_a_holiday_excuses_only_series_that_skip_holidays():
    panel = counts()
    panel = replace(panel, calendar=Calendar(events={panel.cutoff: "Feast", panel.cutoff - 30: "Fair"}))
    panel.y[0, -31] = panel.y[:2, -1] = np.nan
    assert found(panel) == [("s00001", "missing")]


@pytest.mark.parametrize("factor", [10, 100, 1000, 0.1, 0.001])
def test_new_units_across_the_fleet(factor):
    panel = counts()
    panel.y[:, -3:] *= factor
    (alarm,) = data_alarms(panel)
    assert (alarm.scope, alarm.detector, alarm.since) == ("fleet", "units", panel.cutoff - 2)
    assert 1 + alarm.size == pytest.approx(factor)


def test_new_units_in_one_series_count_as_real_after_a_week():
    panel = counts()
    panel.y[0, -7:] *= 1000
    panel.y[1, -8:] *= 1000
    assert found(panel) == [("s00000", "units")]


def test_a_festival_a_strike_and_a_closure_are_not_new_units():
    panel = counts()
    panel.y[:3, -1] = np.round(panel.y[:3, -8] * [10, 0.01, 0])
    assert found(panel) == []
    assert ("s00000", "units") in found(replace(panel, kind="price"))


def test_a_jump_by_another_factor_is_not_new_units():
    panel = counts()
    panel.y[:2, -2:] *= [[25], [300]]
    assert found(panel) == []
    panel.y[2:, -2:] *= 25
    assert found(panel) == []


def test_a_young_series_and_many_unsteady_ones_are_missed():
    panel = counts()
    panel.y[0, :-9] = panel.y[0, -1] = np.nan
    assert found(panel) == [("s00000", "missing")]
    panel.y[:10, -10::-10] = panel.y[:10, -1] = np.nan
    assert found(panel) == [(None, "missing")]
