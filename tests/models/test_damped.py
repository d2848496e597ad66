from dataclasses import replace

import numpy as np
import pytest

from paxcast.models.forecasters.damped import MOMENTUM, PLAIN, REVERTING
from tests.fleets import START, WEEK, fleet, on_days, scaled

PANEL, LEADS = fleet(days=400, noise=0.05), np.arange(1, 91)
DAYS = START + np.arange(400)


def forecast(member, panel):
    return member.predict(panel, np.array([panel.cutoff]), LEADS)[:, 0]


def change(member, panel):
    """Return [lead] the mean factor on the forecasts of the untouched fleet."""
    return np.exp(forecast(member, panel) - forecast(member, PANEL)).mean(axis=0)


@pytest.mark.parametrize("member", [PLAIN, REVERTING])
def test_a_spike_on_the_last_day_is_no_new_level(member):
    assert change(member, on_days(PANEL, [PANEL.cutoff], 5)) == pytest.approx(1, abs=0.05)


def test_a_changed_week_is_followed():
    halved = on_days(PANEL, DAYS[(DAYS % 7 == 2) | (DAYS % 7 == 3)][-12:], 0.5)
    weekend = np.isin((PANEL.cutoff + LEADS) % 7, (2, 3))
    assert change(PLAIN, halved) == pytest.approx(np.where(weekend, 0.5, 1), abs=0.08)


def test_noise_is_not_taken_for_a_week():
    flat = replace(PANEL, y=PANEL.y / np.exp(WEEK[DAYS % 7]))
    assert forecast(PLAIN, flat).std(axis=1).mean() < 0.005


def test_a_small_departure_passes_and_a_large_one_lasts():
    small, large = (change(REVERTING, scaled(PANEL, PANEL.cutoff - 60, by)) for by in (0.85, 0.2))
    assert small[0] < 0.9 < 0.95 < small[-1]
    assert large[-1] < 0.25


def test_a_year_ahead_a_quiet_series_does_not_return_to_where_it_was():
    falling = replace(PANEL, y=fleet(days=400, noise=0.02).y * np.exp(-0.0005 * np.arange(400)))
    season, year = REVERTING.predict(falling, np.array([PANEL.cutoff]), np.array([84, 364])).mean(axis=(0, 1))
    assert year < season - 0.04


def test_a_trend_goes_on_and_fades():
    rising = replace(PANEL, y=1000 * np.exp(np.tile(0.01 * np.maximum(DAYS - DAYS[-30], 0), (4, 1))))
    gained = forecast(MOMENTUM, rising)[0] - rising.log[0, -1]
    assert 0.02 < gained[6] < gained[-1] < 0.1
