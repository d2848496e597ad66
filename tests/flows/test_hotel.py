"""Rooms, revenue, rate and pace from one file of reservations."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from paxcast.data.days import to_day
from paxcast.data.loading import read_panel
from paxcast.flows.engine.replay import replay
from paxcast.flows.results.tables import Choice, rebuild
from paxcast.flows.results.writers import frame_of
from paxcast.models.issuing.books import Rates
from paxcast.monitoring.report.facts import Facts, database_of
from paxcast.monitoring.report.page import write_report
from tests.flows.nights import settings

CUTOFF = pd.Timestamp("2025-03-20")
RATES = {"corporate": 80, "free": 0, "online": 140}


@pytest.fixture(scope="module")
def stays():
    """Rooms for April cost double."""
    rng, count = np.random.default_rng(0), 9000
    ds = CUTOFF + pd.to_timedelta(rng.integers(-400, 60, count), "D")
    booked = ds - pd.to_timedelta(rng.integers(0, 90, count), "D")
    segment = rng.choice([*RATES], count, p=[0.3, 0.05, 0.65])
    rows = {"unique_id": segment, "ds": ds, "booked_on": booked, "nights": rng.integers(1, 4, count)}
    rows["rate"] = pd.Series(segment).map(RATES) * np.where(ds >= "2025-04-01", 2, 1)
    rows["cancelled_on"] = (booked + (ds - booked) / 2).floor("D").where(rng.random(count) < 0.2)
    return pd.DataFrame(rows | {"no_show": rows["cancelled_on"].isna() & (rng.random(count) < 0.03)})


@pytest.fixture(scope="module")
def nights(stays):
    each = stays.loc[stays.index.repeat(stays["nights"])]
    return each.assign(night=each["ds"] + pd.to_timedelta(each.groupby(level=0).cumcount(), "D"))


@pytest.fixture(scope="module")
def result(stays):
    chosen = settings(
        kind="bookings",
        horizon=41,
        capacity={"all": 60},
        input={"measure": "room-nights"},
        forecast={"pool": ["pickup"]},
    )
    panel = read_panel(stays, chosen.kind, chosen.input, None)[0]
    return replay(panel, to_day(CUTOFF), to_day(CUTOFF), chosen)


def table(result, name, **options):
    return frame_of(list(rebuild(Choice.of(name, **options), result, [result.last.cutoff])))


def test_revenue_is_rooms_at_the_prices_on_the_books_at_every_level(result, nights):
    made, months = table(result, "forecasts"), table(result, "totals", period="month")
    rates = made.pivot_table("rate", "ds", "unique_id")
    np.testing.assert_allclose(rates.loc["2025-04-12":, "online"], 280, rtol=0.01)
    np.testing.assert_allclose(rates.loc[:"2025-03-24", "online"], 140, rtol=0.01)
    np.testing.assert_allclose(made["revenue"], made["mean"] * made["rate"].fillna(0), rtol=1e-5)
    np.testing.assert_allclose(months["rate"], months["revenue"] / months["mean"])

    march, april = (row for _, row in months.query("level == 'all'").iterrows())
    came = nights[nights["cancelled_on"].isna() & ~nights["no_show"]]
    paid = came.loc[came["night"].between(march["start"], CUTOFF), "rate"].sum()
    ahead = made.groupby(made["ds"].dt.month)["revenue"].sum()
    assert [march["revenue"], april["revenue"]] == pytest.approx([paid + ahead[3], ahead[4]], rel=1e-5)
    assert april["revenue_q05"] < came.loc[came["night"].dt.to_period("M") == "2025-04", "rate"].sum()
    assert 0.7 * april["revenue"] < april["revenue_q05"] < april["revenue"] < april["revenue_q95"]
    assert march["occupancy"] == pytest.approx(march["mean"] / (31 * 60))


def test_pace_counts_what_was_on_the_books(result, nights):
    online, day, year = (
        nights.query("unique_id == 'online'"),
        pd.Timestamp("2025-04-10"),
        pd.Timedelta(364, "D"),
    )

    def held(night, on):
        return (
            (online["night"] == night) & (online["booked_on"] <= on) & ~(online["cancelled_on"] <= on)
        ).sum()

    came = (online["night"] == day - year) & online["cancelled_on"].isna() & ~online["no_show"]
    row = table(result, "pace", series="online").set_index("ds").loc[day]
    assert row["on_hand"] == held(day, CUTOFF) and row["actual_last_year"] == came.sum()
    assert row["on_hand_last_year"] == held(day - year, CUTOFF - year)
    assert row["pickup_7_days"] == held(day, CUTOFF) - held(day, CUTOFF - pd.Timedelta(7, "D"))


def test_later_bookings_do_not_reach_the_rates(result):
    books, cutoff, mean = result.whole.revenue, result.last.cutoff, result.last.mean
    other = replace(books, values=books.values * np.where(books.as_of > cutoff, 7, 1)[:, None])
    ours, theirs = (vars(Rates.of(each, cutoff, mean)) for each in (books, other))
    np.testing.assert_equal(ours, theirs)


def test_a_segment_without_prices_is_not_free(stays, result):
    unpriced = stays.assign(rate=stays["rate"].where(stays["unique_id"] != "corporate"))
    panel = read_panel(unpriced, "bookings", result.settings.input, None)[0]
    made = table(replay(panel, to_day(CUTOFF), to_day(CUTOFF), result.settings), "forecasts")
    first = made[made["ds"] == "2025-03-22"].set_index("unique_id")
    assert first.loc["free", "rate"] == 0 and 120 < first.loc["corporate", "rate"] < 140
    assert first["note"].fillna("").str.contains("no prices").tolist() == [True, False, False]


def test_a_night_from_before_prices_came_is_exported_with_the_others(result):
    earlier = replace(result.last, cutoff=result.last.cutoff - 1, rates=None, pace=None)
    both = replace(result, issued=[earlier])
    for name in ("forecasts", "totals", "pace"):
        rows = frame_of(list(rebuild(Choice(name), both, [earlier.cutoff, earlier.cutoff + 1])))
        known = rows["on_hand" if name == "pace" else "revenue"].notna()
        assert known.equals(rows["cutoff"] == CUTOFF)


def test_the_report_lists_the_days_on_a_phone_and_on_paper(result, require, tmp_path):
    require(chromium := shutil.which("chromium"), "needs Chromium on the PATH")
    with database_of(result.tables, "hotel") as db:
        write_report(tmp_path / "report.html", db, "hotel", Facts(result.panel, result.last, CUTOFF.date()))
    house = table(result, "pace").groupby("ds").sum(numeric_only=True).loc["2025-04-10"]
    clipped = "[...document.querySelectorAll('.scroll')].filter((e) => e.scroll%s > e.client%s + 1).length"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": 390, "height": 800}
        )
        page.goto((tmp_path / "report.html").as_uri())
        row = page.locator("#coming .days tr", has_text="Thu 10 Apr")
        cells = row.inner_text().replace("−", "-").split("\t")[1:5]
        assert [*map(int, cells)] == house.iloc[[0, 3, 1, 2]].tolist()
        assert row.bounding_box()["width"] < 390
        row.click()
        assert "Thu 10 Apr" in page.inner_text("#coming .legend") and "Revenue" in page.inner_text(
            "#coming .chosen"
        )
        page.set_viewport_size({"width": 700, "height": 800})
        page.emulate_media(media="print")
        assert [page.evaluate(clipped % (side, side)) for side in ("Width", "Height")] == [0, 0]
        assert "Thu 10 Apr" in page.inner_text("#coming .legend")
