"""The whole loop on weeks, months and quarters."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

import paxcast
from paxcast.data.errors import PaxcastError
from paxcast.data.frequency import Frequency
from paxcast.data.panel import Panel
from paxcast.flows.results.writers import frame_of
from paxcast.flows.settings import configuration
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.forecasters.registry import standard_pool
from paxcast.models.issuing.pool import Pool
from paxcast.monitoring.incidents import Health

LAST_MONTH = pd.Timestamp(date.today()).to_period("M") - 1


def airports(first, last, series=4, noise=0.02):
    """Months whose days have a summer peak, busier weekends and a busy Easter."""
    days = pd.date_range(first, pd.Period(last, "M").end_time)
    feasts = pd.to_datetime([easter(year) for year in days.year])
    daily = np.exp(0.3 * np.cos(2 * np.pi * (days.dayofyear - 200) / 365)) * np.where(
        days.weekday > 4, 1.4, 1
    )
    daily *= np.where(np.isin((feasts - days).days, range(7)), 2, 1)
    months, rng = pd.Series(daily, days).resample("MS").sum(), np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame(
            {"unique_id": f"a{at}", "ds": months.index, "usual": 1000 * (at + 1) * months.to_numpy()}
        )
        for at in range(series)
    ).assign(y=lambda rows: (rows["usual"] * rng.lognormal(0, noise, len(rows))).round())


def given(rows):
    return rows[["unique_id", "ds", "y"]]


def test_months_follow_easter_and_forget_a_pandemic():
    rows = airports("2012-01-01", "2025-12")
    rows["y"] *= np.interp(
        rows["ds"].dt.year + rows["ds"].dt.month / 12, [2020.2, 2020.3, 2021, 2022.5], [1, 0.03, 0.2, 1]
    )
    # One has a closed season.
    rows.loc[(rows["unique_id"] == "a3") & (rows["ds"].dt.month < 3), ["y", "usual"]] = 0
    made = paxcast.forecast(given(rows[rows["ds"] < "2024"]).round(), horizon=24).merge(rows)
    assert len(made) == 96 and (made["cutoff"] == "2023-12-31").all()
    np.testing.assert_allclose(made["forecast"], made["usual"], rtol=0.1)
    assert made["y"].between(made["q05"], made["q95"]).mean() > 0.8
    assert (made["q95"] <= 1.3 * made["usual"]).all()
    assert len(paxcast.plot(given(rows), made.drop(columns="y")).axes) == 4


def test_no_member_sees_past_its_origin():
    y = airports("2012-01-01", "2019-12").pivot(index="unique_id", columns="ds", values="y")
    panel = Panel(y.index.to_numpy(), 504, y.to_numpy(), season=12, frequency=Frequency("month"))
    pool, leads = Pool.create(standard_pool(daily=False)).fit(panel.until(570), 6, seed=0), np.arange(1, 7)
    whole, cut = (pool.predict(each, np.array([580]), leads) for each in (panel, panel.until(580)))
    np.testing.assert_allclose(whole, cut, atol=1e-5, equal_nan=False)


def test_winter_capacities_do_not_cut_the_summer():
    rows = airports("2017-01-01", "2020-08", series=1)
    past = given(rows[rows["ds"] < "2020-03"])
    made = paxcast.forecast(past.assign(capacity=(1.05 * past["y"]).round()), horizon=6).merge(rows)
    np.testing.assert_allclose(made["forecast"][3:], made["usual"][3:], rtol=0.12)


def test_a_model_of_ones_own_is_warmed_up_beyond_the_tracked_leads():
    def last_value(history, horizon):
        ds = pd.date_range(history["ds"].max(), periods=horizon + 1, freq="MS")[1:]
        return pd.DataFrame({"unique_id": "a0", "ds": ds, "forecast": history["y"].iloc[-1]})

    rows = given(airports("2016-01-01", "2019-12", series=1))
    played = paxcast.replay(rows, "2019-12-31", "2019-12-31", horizon=18, forecast={"extra": [last_value]})
    assert len(played.table("forecasts").dropna(subset="q95")) == 18 and not played.summary.warnings


def test_a_short_history_borrows_and_says_so():
    rows = airports("2017-01-01", "2020-12")
    made = paxcast.forecast(given(rows[rows["ds"] < "2020"])).merge(rows)
    assert made["note"].str.contains("borrowed from the fleet").all()
    assert (made["forecast"] / made["usual"] - 1).abs().mean() < 0.05


@pytest.mark.parametrize(("frequency", "step"), [("week", "W-MON"), ("quarter", "QS")])
def test_totals_add_up_the_steps(frequency, step):
    ds = pd.date_range(end="2020-11-01", periods=60, freq=step)
    rows = pd.DataFrame({"unique_id": "a", "ds": ds, "y": np.random.default_rng(0).poisson(5000, 60)})
    horizon, end = (26, "2020-11-01") if frequency == "week" else (4, "2020-12-31")
    played = paxcast.replay(
        rows, end, end, frequency=frequency, horizon=horizon, aggregation={"year_starts": "april"}
    )
    year, made = played.table("totals", "a", period="year").iloc[0], played.table("forecasts")
    # A week lies in the year of its Thursday.
    assert (str(year["start"].date()), str(year["end"].date())) == {
        "week": ("2020-03-30", "2021-03-28"),
        "quarter": ("2020-04-01", "2021-03-31"),
    }[frequency]
    parts = rows["y"][ds >= year["start"]].sum() + made["mean"][made["ds"] <= year["end"]].sum()
    assert year["mean"] == pytest.approx(parts) and year["q05"] < parts < year["q95"]
    with pytest.raises(PaxcastError, match="no totals by 'day'"):
        played.table("totals", period="day")


@pytest.mark.parametrize("settings", [{"kind": "bookings"}, {"horizon": 25}, {"policy": {"name": "s1"}}])
def test_what_is_daily_by_nature_is_refused(settings):
    with pytest.raises(PaxcastError, match=r"daily data|24 at most"):
        configuration.checked(DatasetSettings, {"frequency": "month"} | settings)


def test_a_month_is_overdue_only_a_month_after_its_end():
    assert [Health(age, [], frequency=Frequency("month")).stale for age in (45, 70)] == [False, True]


def test_a_collapse_is_found_and_repaired_night_after_night(tmp_path, untracked):
    rows = given(airports("2016-01-01", LAST_MONTH)).reset_index(drop=True)
    months = rows["ds"].unique()[-5:]
    rows.loc[rows["ds"] >= months[1], "y"] *= 0.3
    space = paxcast.Workspace.create(tmp_path, frequency="month", horizon=6)
    space.ingest(rows[rows["ds"] <= months[0]])
    space.run()
    space.ingest(rows[rows["ds"] > months[0]])
    space.run()

    alarms, actions, made = map(space.table, ("alarms", "actions", "forecasts"))
    shock = alarms[alarms["scope"] == "fleet"].iloc[0]
    assert shock["cutoff"] == alarms["cutoff"].min() == months[1] + pd.offsets.MonthEnd()
    assert f"below the expected level since {months[1]:%B %Y}" in shock["message"]
    assert shock["size"] == pytest.approx(-0.7, abs=0.03)
    assert (actions.query("action == 'recalibrate'")["cutoff"] == shock["cutoff"]).sum() == 4
    last = made[made["cutoff"] == months[-1] - pd.Timedelta(days=1)].merge(rows)
    np.testing.assert_allclose(last["forecast"], last["y"], rtol=0.15)
    assert made["cutoff"].nunique() == 5 and not space.status()["datasets"]["demand"]["stale"]

    ends = [str(month + pd.offsets.MonthEnd())[:10] for month in months[[0, -1]]]
    pd.testing.assert_frame_equal(frame_of([*paxcast.replay(space, *ends).replayed.forecasts()]), made)
