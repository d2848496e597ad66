"""Totals through the whole engine: sums of other series, and days that have not come."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from paxcast.data.days import to_day
from paxcast.data.plans import Plan
from paxcast.flows.engine.replay import replay
from paxcast.flows.results.tables import Choice, rebuild
from paxcast.models.totals.reconciliation import Aggregates
from tests.fleets import fleet
from tests.flows.nights import settings

POOL = {"pool": ["smooth_slow", "seasonal_naive"]}


def months(panel, **forecast):
    """Return the totals of the month in which the panel ends."""
    made = replay(panel, panel.cutoff, panel.cutoff, settings(horizon=14, forecast=POOL | forecast))
    tables = rebuild(Choice.of("totals", period="month"), made, [panel.cutoff])
    return pd.concat(table.to_pandas() for table in tables).set_index("unique_id")


def with_total(panel):
    return replace(panel, ids=np.append(panel.ids, "total"), y=np.vstack([panel.y, panel.y.sum(axis=0)]))


@pytest.mark.parametrize("series", [5, 110])
def test_the_total_of_everything_leaves_out_a_sum_whatever_its_shard(series):
    panel = with_total(fleet(series).until(to_day("2022-03-20")))
    table = months(replace(panel, groups={"both": ["route 001", "total"]}), shard_series=100)
    parts = table.loc[panel.ids[:-1], ["mean", "so_far"]].sum()
    for name in ("all", "both"):
        np.testing.assert_allclose(table.loc[name, ["mean", "so_far"]].astype(float), parts, rtol=1e-6)
        assert 0.9 * parts["mean"] < table["q05"][name] < table["q95"][name] < 1.1 * parts["mean"]


def test_mint_forecasts_the_whole_without_a_sum():
    panel = with_total(fleet(5, 60))
    whole = Aggregates.of(panel, {}, None).history(panel)
    np.testing.assert_allclose(whole.y[0], panel.y[-1])


def test_late_days_are_estimated_and_days_that_did_not_run_are_not():
    whole = fleet(6).until(to_day("2022-07-20"))
    y, days = whole.y.copy(), np.arange(whole.start, whole.cutoff + 1)
    y[0, -6:] = y[1, -9:-6] = y[2, days % 7 > 2] = y[3, :-5] = y[4, -60:] = np.nan
    y[5, np.random.default_rng(0).random(len(days)) < 0.5] = np.nan
    closed = Plan("route 001", whole.cutoff - 8, whole.cutoff - 6, "closed")
    table, complete = months(replace(whole, y=y, plans=(closed,))), months(whole)
    late, right = table.loc["route 000"], complete.loc["route 000"]
    assert late["missing_days"] == 6 and late["so_far"] == np.nansum(y[0, -20:])
    assert late["mean"] == pytest.approx(right["mean"], rel=0.02)
    assert late["q05"] < right["mean"] < late["q95"] and late["q95"] - late["q05"] > 0
    made = replay(replace(whole, y=y, plans=(closed,)), whole.cutoff, whole.cutoff, settings(forecast=POOL))
    assert (~np.isnan(made.last.missing)).sum(axis=1).tolist() == [6, 0, 0, 0, 0, 0]
    assert table["mean"]["all"] == pytest.approx(table["mean"][whole.ids].sum())


def test_a_financial_year_holds_its_actuals_with_their_gaps_filled_and_is_the_sum_of_its_quarters():
    whole = fleet(2, 500)
    cutoff, y = to_day("2023-03-10"), whole.y.copy()
    year = np.arange(to_day("2022-04-01"), to_day("2023-04-01"))
    y[0, year[60:72] - whole.start] = np.nan
    chosen = settings(horizon=400, forecast=POOL, aggregation={"year_starts": "april"})
    made = replay(replace(whole, y=y), cutoff, cutoff, chosen)
    tables = rebuild(Choice.of("totals", "route 000", period=["quarter", "year"]), made, [cutoff])
    table = pd.concat(table.to_pandas() for table in tables).set_index("period")
    begun, coming = table.loc["year"].itertuples()
    assert begun.missing_days == 12 and begun.so_far == np.nansum(y[0, year[year <= cutoff] - whole.start])
    assert begun.mean == pytest.approx(whole.at(whole.y, year)[0].sum(), rel=0.01)
    assert (str(coming.start), str(coming.end)) == ("2023-04-01", "2024-03-31")
    assert coming.mean == pytest.approx(table.loc["quarter", "mean"][1:].sum())


@pytest.mark.parametrize(("top", "counts"), [(1, 0), (100, 0), (1, 1)])
def test_shares_are_averaged_and_stay_out_of_a_total_of_counts(top, counts):
    panel = fleet(3).until(to_day("2022-07-20"))
    y = panel.y.copy()
    y[counts:] = top * np.random.default_rng(0).uniform(0.65, 0.95, y[counts:].shape).round(3)
    y[-1, -2:] = np.nan
    table = months(replace(panel, y=y, groups={"both": list(panel.ids[1:])}))
    for name in ["route 002", "both", *([] if counts else ["all"])]:
        assert table.loc[name, ["q05", "mean", "q95", "so_far"]].tolist() == pytest.approx(
            [0.8 * top] * 4, rel=0.1
        )
    assert not counts or table["mean"]["all"] == table["mean"]["route 000"] > 31 * 100


def test_travellers_in_millions_are_summed():
    panel = fleet(3).until(to_day("2022-07-20"))
    y = panel.y / panel.y.max(axis=1, keepdims=True) * [[0.5], [0.9], [2.5]]
    table = months(replace(panel, y=y))
    assert table["so_far"]["all"] == pytest.approx(y[:, -20:].sum())
