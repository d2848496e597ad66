"""What the booking members and their bands make of curves of different shapes."""

from dataclasses import replace

import numpy as np
import pytest

from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.panel import Panel
from paxcast.data.vintages import Vintages
from paxcast.models.cleaning.cleaned import clean
from paxcast.models.forecasters.registry import forecaster
from paxcast.models.issuing.adjusting import _chance_if_booked
from paxcast.models.issuing.scale import Scale

DAYS = to_day("2023-01-01") + np.arange(800)
LEADS = np.arange(61)
CURVE = np.exp(-LEADS / 20)
CUTOFF = int(DAYS[-61])


def booked(on_hand, country=None):
    """Make a panel of snapshots [day, lead]. What is on hand on the day itself is its actual."""
    days, leads = (axis.ravel() for axis in np.meshgrid(DAYS, LEADS, indexing="ij"))
    books = Vintages.of(1, 0 * days, days, days - leads, np.tile(on_hand.round().reshape(-1, 1), 3), np.nan)
    ids, y = np.array(["a"], dtype=object), on_hand[None, :, 0].round()
    return Panel(ids, int(DAYS[0]), y, "bookings", Calendar(country), bookings=books)


def forecast(name, panel, day, lead=28):
    return np.expm1(forecaster(name).predict(panel, np.array([day - lead]), np.array([lead])).item())


def test_logs_follow_a_peak_whose_bookers_are_a_larger_share():
    rng = np.random.default_rng(0)
    y = rng.lognormal(7, 0.8, len(DAYS))
    y[-1] = 15_000
    panel = booked(y[:, None] ** (1 - 0.3 * (1 - CURVE)) * CURVE**0.1)
    logs, plain = (
        forecast(name, panel, DAYS[-1]) for name in ("booking_log_regression", "booking_regression")
    )
    assert abs(logs - 15_000) < 0.6 * abs(plain - 15_000)


def test_a_day_that_is_nearly_full_gains_less():
    demand = np.random.default_rng(0).uniform(100, 500, len(DAYS))
    demand[-2:] = 150, 500
    panel = booked(np.minimum(demand[:, None] * CURVE**0.4, 300))
    made = [forecast("booking_regression", panel, day) for day in DAYS[-2:]]
    assert made == pytest.approx([150, 300], rel=0.1)


def test_the_eve_of_a_holiday_gains_what_a_friday_does():
    on_hand = np.full((len(DAYS), len(LEADS)), 100.0)
    on_hand[:, 0] += 100 * (DAYS % 7 == 1) + np.random.default_rng(0).normal(0, 10, len(DAYS))
    thursday, panel = to_day("2024-03-28"), booked(on_hand, "GB")
    assert forecast("booking_regression", panel, thursday) > 180
    assert forecast("booking_regression", panel, thursday - 7) < 110


@pytest.mark.parametrize(("opened", "known"), [(None, 25), (3, 25), (8, 56)])
def test_days_whose_sales_have_not_opened_or_caught_up_are_unknown(opened, known):
    on_hand = np.tile(100 * CURVE**0.5, (len(DAYS), 1))
    on_hand[(DAYS > CUTOFF + 25)[:, None] & (DAYS[:, None] - LEADS < CUTOFF - (opened or -9))] = 0
    seen = clean(booked(on_hand).until(CUTOFF), 56).panel
    assert (~seen.unknown_bookings(CUTOFF + np.arange(1, 57))).sum() == known


def test_sales_that_always_open_at_the_same_lead_are_known():
    seen = clean(booked(np.tile(100 * CURVE * (LEADS <= 30), (len(DAYS), 1))).until(CUTOFF), 56).panel
    assert not seen.unknown_bookings(CUTOFF + np.arange(1, 57)).any()


def test_a_band_is_narrower_on_a_day_that_is_already_booked():
    on_hand = np.tile(100 * CURVE, (len(DAYS), 1))
    on_hand[DAYS == CUTOFF + 14] = 100
    panel, leads, point = booked(on_hand).until(CUTOFF), np.array([13, 14]), np.full((1, 2), np.log(101))
    scale = replace(Scale.create(1, leads), usual=np.full((1, 2), 0.1), count=np.full((1, 2), 99))
    [(usual, full)] = scale.expected(panel, leads, point, point[..., None])
    assert usual == pytest.approx(0.1, rel=0.03)
    assert full < 0.55 * usual


def test_a_booked_day_may_be_empty_while_its_group_can_still_cancel():
    on_hand = np.full((len(DAYS), len(LEADS)), 30.0)
    on_hand[DAYS % 5 == 0, :20] = on_hand[DAYS == CUTOFF + 42] = 0
    leads = np.array([7, 28, 42])
    on_hand[DAYS == CUTOFF + 7] = 30
    [chance] = _chance_if_booked(booked(on_hand).until(CUTOFF), leads, leads)
    np.testing.assert_allclose(chance, [1, 0.8, np.nan], atol=0.01)
