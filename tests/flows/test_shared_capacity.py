"""A ship whose fare classes share 300 berths, and which sells out on Fridays."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from paxcast.data.capacities import DailyCapacities
from paxcast.data.panel import Panel
from paxcast.data.state.axes import realign
from paxcast.flows.engine.replay import replay
from paxcast.flows.results.tables import Choice, rebuild
from paxcast.flows.results.writers import frame_of
from tests.fleets import START
from tests.flows.nights import settings

DAYS, BERTHS, FRIDAY = 203, 300, 4
LAST = START + DAYS - 1
IDS = np.array(["ship/cabin", "ship/deck", "ship/seat", "tender/deck"], dtype=object)
USUAL = np.array([30, 120, 60, 50])[:, None] * np.where(np.arange(DAYS) % 7 == FRIDAY, 1.8, 1)


def ship():
    rng = np.random.default_rng(0)
    y = np.round(USUAL * rng.lognormal(0, 0.12, DAYS) * rng.lognormal(0, 0.05, USUAL.shape))
    aboard = np.round(y[:3].cumsum(axis=0) * np.minimum(BERTHS / y[:3].sum(axis=0), 1))
    y[:3] = np.diff(aboard, axis=0, prepend=0)
    return Panel(IDS, START, y, capacities={"ship/*": BERTHS})


def replayed(panel, nights=1, shard_series=4000, **given):
    chosen = settings(forecast={"pool": ["smooth_slow"], "shard_series": shard_series}, **given)
    return replay(panel, LAST - nights + 1, LAST, chosen)


@cache
def usual():
    return replayed(ship(), nights=8)


def table(result, name, **options):
    rows = frame_of(list(rebuild(Choice.of(name, **options), result, [result.last.cutoff])))
    return rows.assign(friday=rows["start" if name == "totals" else "ds"].dt.dayofweek == FRIDAY)


def aboard(rows):
    return rows[rows["unique_id"].str.startswith("ship/")]


def test_paths_and_means_stay_within_the_capacity_together():
    paths, made = table(usual(), "paths"), table(usual(), "forecasts")
    assert BERTHS - 0.01 < aboard(paths).groupby(["path", "ds"])["y"].sum().max() <= BERTHS
    assert 0.97 * BERTHS < aboard(made).groupby("ds")["mean"].sum().max() <= BERTHS
    drawn = paths.groupby(["unique_id", "ds"])["y"]
    np.testing.assert_allclose(drawn.mean(), made["mean"], rtol=0.01)
    np.testing.assert_allclose(drawn.quantile(0.9), made["q90"], rtol=0.01)


def test_sold_out_days_have_their_chance_and_the_demand_behind_them():
    days = table(usual(), "totals", period="day").set_index("unique_id")
    friday, others = (days[days["friday"] == which].loc[["ship/*"]] for which in (True, False))
    assert friday["p_over_capacity"].item() > 0.8 and others["p_over_capacity"].max() < 0.1
    assert friday["unconstrained_demand"].item() == pytest.approx(210 * 1.8, rel=0.1)
    assert friday["q50"].item() == friday["q95"].item() == friday["capacity"].item() == BERTHS
    assert others["occupancy"].mean() == pytest.approx(0.7, abs=0.05)
    assert days.loc[["all", "ship/deck"], "occupancy"].isna().all()

    made = table(usual(), "forecasts").query("friday")
    assert aboard(made)["p_over_capacity"].tolist() == pytest.approx([friday["p_over_capacity"].item()] * 3)
    assert (aboard(made)["unconstrained_demand"] > 1.1 * aboard(made)["forecast"]).all()
    assert made.iloc[-1][["p_over_capacity", "unconstrained_demand"]].isna().all()


def test_the_cut_forecasts_are_explained_and_have_their_own_chances():
    made, factors = table(usual(), "forecasts"), table(usual(), "explanations")
    np.testing.assert_allclose(factors.groupby(["unique_id", "ds"])["factor"].prod(), made["forecast"], 1e-4)
    assert aboard(factors).query("friday and part == 'capacity'")["factor"].max() < 0.9
    published = realign(usual().last.distribution, "series", np.arange(3))
    np.testing.assert_allclose(published.cdf(published.quantiles([0.3])[..., 0]), 0.3, atol=0.01)


def test_shards_share_one_capacity_and_are_scored_on_what_was_published():
    panel = ship()
    rows = np.tile(np.arange(3), 40)
    ids = np.array([f"class {at:03d}" for at in range(len(rows))], dtype=object)
    many = Panel(ids, LAST - 62, panel.y[rows, -63:] + np.arange(len(rows))[:, None] / 1e4)
    result = replayed(many, 2, shard_series=100, capacity={"all": 40 * 180})
    made = frame_of(list(result.forecasts()))
    assert made.groupby(["cutoff", "ds"])["mean"].sum().between(40 * 170, 40 * 180).all()
    scored = frame_of([result.tables["scores"]]).merge(made, on=["unique_id", "cutoff", "ds"])
    assert len(scored) == len(ids)
    np.testing.assert_allclose(scored["q95_x"], scored["q95_y"], rtol=1e-5)


def test_nested_capacities_by_day_hold_and_a_total_takes_no_room():
    panel = ship().until(LAST, 63)
    ids, y = np.append(IDS, "total"), np.vstack([panel.y, panel.y.sum(axis=0)])
    dated = DailyCapacities(np.array(["ship/*"]), LAST + 1, np.array([[0, 100.0]]), np.array([1.0 * BERTHS]))
    result = replayed(replace(panel, ids=ids, y=y, daily_capacities=dated), capacity={"all": 320})
    paths = table(result, "paths").pivot_table("y", ["ds", "path"], "unique_id")
    most = paths.assign(ship=paths[IDS[:3]].sum(axis=1), all=paths[IDS].sum(axis=1)).groupby("ds").max()
    assert most["ship"].iloc[:2].tolist() == pytest.approx([0, 100], abs=0.01)
    assert most[["all", "total"]].max().tolist() == pytest.approx([320, 320], abs=0.01)
    week = table(result, "totals", period="week").set_index("unique_id")
    assert week.loc[["ship/*", "all"], "capacity"].tolist() == [100 + 5 * BERTHS, 7 * 320]


def test_a_total_of_series_with_their_own_capacities_has_their_sum():
    own = dict(zip(IDS, (100, 300, 200, 150), strict=True))
    panel = replace(ship().until(LAST, 35), capacities=own)
    month = table(replayed(panel, horizon=8), "totals", period="month").set_index("unique_id")
    assert month.loc["all", "start"] == pd.Timestamp("2022-07-01")
    assert month.loc[["all", "*/deck"], "capacity"].tolist() == [31 * 750, 31 * 450]
    assert month.loc["all", "occupancy"] == pytest.approx(month.loc["all", "mean"] / (31 * 750))
