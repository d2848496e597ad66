"""The booking state always equals what the records in force add up to."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from paxcast.data.days import to_day
from paxcast.data.store.ledger import as_of_batch
from paxcast.data.vintages import Vintages

START = to_day("2024-01-01")
DAYS = START + np.arange(-20, 240)


def dates(days):
    return pd.to_datetime(np.asarray(days), unit="D")


@pytest.fixture
def records():
    rng, size = np.random.default_rng(0), 600
    ds = START + rng.integers(200, size=size)
    booked = np.minimum(ds - rng.integers(15, size=size), START + 180)
    return pd.DataFrame(
        {
            "booking_id": [f"B{number}" for number in range(size)],
            "unique_id": rng.choice(["a", "c"], size),
            "ds": dates(ds),
            "booked_on": dates(booked),
            "cancelled_on": dates(np.minimum(ds, START + 180)).where(rng.random(size) < 0.2),
            "guests": rng.integers(1, 4, size),
            "nights": rng.choice([1, 2, 40], size, p=[0.6, 0.39, 0.01]),
            "revenue": rng.uniform(50, 300, size).round(2),
        }
    )


def state(panel):
    """With every day and date taken as known, as `counted` does."""
    held = panel.bookings
    return replace(held, known=held.known[:, :0]).lookup(DAYS[:, None], DAYS)


def counted(records, panel, stays=False):
    """[series, day, as of, column], one booking at a time."""
    out, as_of = np.zeros((len(panel.ids), len(DAYS), len(DAYS), 3)), np.minimum(DAYS, panel.cutoff)
    for row in records.itertuples():
        booked = as_of >= to_day(row.booked_on.date())
        held = booked & (pd.isna(row.cancelled_on) or as_of < to_day(row.cancelled_on.date()))
        first, nights = to_day(row.ds.date()) - DAYS[0], row.nights if stays else 1
        amount = row.revenue / nights if stays else row.guests
        out[list(panel.ids).index(row.unique_id), first : first + nights] += np.c_[
            amount * held, held, amount * booked
        ]
    return out


def test_the_state_follows_each_export_and_is_as_it_was_after_an_earlier_one(desk, records):
    desk.ingest(records, "bookings")
    first = desk.panel("bookings")
    assert_array_equal(state(first), counted(records, first))

    # A booking moves from the first month to the fourth, and to a new series; another is cancelled late.
    short = records[records["cancelled_on"].isna() & (records["nights"] == 1)].sort_values("ds")
    moved, cancelled = short.index[[0, -1]]
    records.loc[moved, ["ds", "guests"]] = dates([START + 100])[0], 9
    records.loc[cancelled, "cancelled_on"] = dates([START + 180])[0]
    new = records.loc[[moved]].assign(booking_id="new", unique_id="b")
    desk.ingest(pd.concat([records.loc[[moved, cancelled]], new]), "bookings")
    panel = desk.panel("bookings")
    assert_array_equal(state(panel), counted(pd.concat([records, new]), panel))

    with desk.store.read() as db, as_of_batch(db, 1):
        assert_array_equal(state(desk.panel("bookings")), state(first))
    assert_array_equal(state(desk.panel("bookings")), state(panel))


def test_a_new_measure_and_a_shortened_stay_reach_every_night(desk, records):
    desk.ingest(records, "bookings")
    desk.panel("bookings")
    desk.ingest(records.iloc[:1], "bookings", measure="revenue")
    panel = desk.panel("bookings")
    assert_allclose(state(panel), counted(records, panel, stays=True), atol=1e-9)
    long = records["nights"] == 40
    records.loc[long, "nights"] = 1
    desk.ingest(records[long], "bookings", measure="revenue")
    assert_allclose(state(desk.panel("bookings")), counted(records, panel, stays=True), atol=1e-9)


def test_the_reach_of_one_export_says_nothing_of_another(desk, records):
    past = records["ds"] <= dates([START + 180])[0]
    desk.ingest(records[past].assign(unique_id="completed"), "bookings")
    live = records.assign(booking_id="L" + records["booking_id"])
    desk.ingest(live[past | (live["unique_id"] == "a")], "bookings")
    panel = desk.panel("bookings")
    unknown = panel.unknown_bookings(START + 180 + np.arange(1, 4))
    assert dict(zip(panel.ids, unknown.sum(axis=1), strict=True)) == {"a": 0, "c": 0, "completed": 3}


@pytest.mark.parametrize("scale", [1, 70_000, 0.1, np.nan])
def test_curves_and_shards_agree_with_lookups_and_no_value_is_rounded(scale):
    rng = np.random.default_rng(0)
    rows, days, leads = np.unique(rng.integers([0, 0, -6], [20, 30, 25], (3000, 3)), axis=0).T
    values = rng.integers(1, 99, (len(rows), 2)) * np.array([1, scale])
    whole = Vintages.of(20, rows, days, days - leads, values, np.nan)
    assert_array_equal(whole.lookup(days, days - leads, rows), values)

    part, days, leads = whole.until(20).take(np.array([7, 2])), np.arange(-5, 40), np.arange(-3, 12)[:, None]
    expected = whole.lookup(days, np.minimum(days - leads, 20))[[7, 2]]
    sent = pickle.loads(pickle.dumps(part))
    assert len(sent.as_of) == np.isin(rows, [7, 2]).sum()
    assert_array_equal(sent.lookup(days, days - leads), expected)
    assert_array_equal(part.curves(1, range(-5, 40), range(-3, 12)), np.moveaxis(expected[1], -1, 0))
