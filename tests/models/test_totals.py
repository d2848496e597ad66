from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from scipy.special import ndtr

from paxcast.data.days import to_date, to_day
from paxcast.data.state.axes import realign
from paxcast.models.distribution import NORMAL, Adjustments, Distribution, mean_of
from paxcast.models.issuing.explanations import explanation_tables
from paxcast.models.issuing.issued import Effect, Issued
from paxcast.models.leads import tracked_leads, trend_error
from paxcast.models.settled import Settled
from paxcast.models.totals.dependence import Dependence, PastErrors, Persistence
from paxcast.models.totals.groups import group_rows
from paxcast.models.totals.periods import Periods
from paxcast.models.totals.sample_paths import SamplePaths
from paxcast.models.totals.settings import AggregationSettings
from paxcast.models.totals.totals import Totals
from paxcast.monitoring.report.outlook import reasons
from paxcast.monitoring.scores import total_scores

CUTOFF = to_day("2024-02-14")
"""A Wednesday."""


def issued(point, scale=0.1, ids=None, dependence=None):
    series, leads = len(point), np.arange(1, point.shape[1] + 1)
    spread = Distribution(leads, point, np.broadcast_to(scale, point.shape).copy(), leads[:1], NORMAL[None])
    ids = np.array(ids or [f"s{row:02d}" for row in range(series)], dtype=object)
    blank = np.zeros(point.shape, np.uint8), np.full(series, None), np.full(series, np.nan)
    return Issued(CUTOFF, 1, ["m"], spread, ids, *blank, dependence=dependence)


def totals(night, by, recent=100.0, kind="demand", **more):
    recent = np.broadcast_to(recent, (len(night.ids), 30))
    return Totals(night, recent, kind, AggregationSettings(), by, **more)


def frame(tables):
    return pa.concat_tables(tables).to_pandas()


def errors(rng, nights, series, horizon, shared, wander):
    """[night, series, lead] log errors. Each half of the fleet has its own `shared` part, and all wander."""

    def draw(count):
        noise, steps = rng.normal(0, 0.05, (2, nights, count, horizon))
        return noise + wander * steps.cumsum(axis=-1)

    return np.sqrt(shared) * draw(2)[:, np.arange(series) % 2] + np.sqrt(1 - shared) * draw(series)


def learned(past, scale, gap):
    """Settle, in date order and at the tracked leads only, nights that lie `gap` days apart."""
    nights, series, horizon = past.shape
    memory, tracked, days = PastErrors(), tracked_leads(horizon), {}
    for night in range(nights):
        for column, lead in enumerate(tracked):
            day = days.setdefault(night * gap + lead, np.full((series, len(tracked)), np.nan))
            day[:, column] = past[night, :, lead - 1]
    for day, error in sorted(days.items()):
        pit = ndtr(error / scale[tracked - 1])
        memory.update(
            Settled(
                day,
                tracked,
                np.full(series, 99.0),
                100 / np.exp(error) - 1,
                None,
                None,
                SimpleNamespace(pit=pit),
            )
        )
    return memory


@pytest.mark.parametrize(("shared", "wander", "horizon"), [(0, 0, 90), (0.5, 0.3, 90), (0.8, 0.1, 365)])
def test_bands_of_totals_cover_whatever_the_dependence(shared, wander, horizon):
    rng, series = np.random.default_rng(0), 20
    scale = 0.05 * np.sqrt(1 + wander**2 * np.arange(1, horizon + 1))
    memory = learned(errors(rng, 100, series, horizon, shared, wander), scale, gap=7)
    night = issued(np.full((series, horizon), 99.0), scale, dependence=memory.dependence(series, 0, 0))
    made = totals(night, ["day", "month"], listed={"even": night.ids[::2]})
    low, high = np.moveaxis(made.distribution(np.array([0.05, 0.95]))[0], -1, 0)
    futures = 100 * np.exp(errors(rng, 300, series, horizon, shared, wander)) - 1
    y = np.array([made.with_days_ahead(future) for future in futures])
    covered, months = ((low <= y) & (y <= high)).mean(axis=0), made.periods.names == "month"
    for rows in (slice(0, 1), slice(1, 2), slice(2, None)):
        for periods in (months, ~months):
            assert 0.83 < covered[rows, periods].mean() < 0.97


def test_a_misjudged_trend_does_not_cancel_over_a_year_of_independent_days():
    leads, independent = np.arange(1, 701), Persistence(np.array([1]), np.ones(1), np.ones(1), np.zeros(7))
    dependence = Dependence(0, independent, independent, np.zeros((1, 1)))
    night = issued(np.full((1, 700), 999.0), np.hypot(0.02, trend_error(leads)), dependence=dependence)
    night = replace(night, distribution=replace(night.distribution, damped=True))
    made = Totals(night, np.full((1, 365), 999.0), "demand", AggregationSettings(), ["year"], only=["all"])
    low, high = made.distribution(np.array([0.05, 0.95]))[0][0, -1]
    assert made.periods.end[-1] == to_day("2025-12-31")
    assert np.log(high / low) == pytest.approx(2 * 1.645 * trend_error(np.array(504)), rel=0.1)


def test_a_new_series_takes_the_fleets_dependence():
    past = errors(np.random.default_rng(0), 40, 12, 7, 0.7, 0)[:, ::2]
    memory = learned(past, np.full(7, 0.05), gap=3)
    memory.dependence(6, 0, 0)
    loadings = realign(memory, "series", np.array([*range(6), -1])).dependence(7, 1, 0).loadings.astype(float)
    assert loadings[-1] @ loadings[0] == pytest.approx(0.7, abs=0.12)


def test_the_mean_is_the_lognormals():
    mean = mean_of(issued(np.array([[99.0, 99.0]]), np.array([0.0, 0.5])).distribution)
    assert mean[0, 0] == 99
    assert mean[0, 1] == pytest.approx(100 * np.exp(0.125) - 1, rel=0.003)


def test_a_rare_counts_mean_is_its_rate_on_the_days_that_run():
    made = Adjustments(
        rate=np.array([[0.002, 0.15]]), size=np.full((1, 2), 9.0), running=np.array([[np.nan, 0.5]])
    )
    rare = replace(issued(np.zeros((1, 2))).distribution, adjustments=made)
    assert mean_of(rare)[0] == pytest.approx([0.002, 0.075])


@pytest.mark.parametrize("count", [3, 40])
def test_paths_keep_each_days_distribution_and_do_not_depend_on_the_series_chosen(count):
    night = issued(np.random.default_rng(0).uniform(50, 500, (5, 9)))
    [(_, paths)] = SamplePaths(night, count).batches(np.arange(5))
    published = night.distribution.quantiles((np.arange(count) + 0.5) / count)
    np.testing.assert_allclose(np.sort(paths), published, 1e-6)
    [(_, one)] = SamplePaths(night, count).batches(np.array([3]))
    np.testing.assert_array_equal(one[0], paths[3])


def test_a_large_fleets_coarser_paths_give_nearly_the_same_totals(monkeypatch):
    night, levels = issued(np.full((30, 14), 99.0)), np.array([0.05, 0.95])
    fine = np.diff(totals(night, ["week"]).distribution(levels)[0])
    monkeypatch.setattr("paxcast.models.totals.sample_paths._MOST_VALUES", 1)
    monkeypatch.setattr("paxcast.models.totals.sample_paths._VALUES_AT_ONCE", 20_000)
    coarse = np.diff(totals(night, ["week"]).distribution(levels)[0])
    assert coarse[0] == pytest.approx(fine[0], rel=0.25)
    assert coarse[1:].mean() == pytest.approx(fine[1:].mean(), rel=0.1)


def test_periods_end_after_the_cutoff_and_within_the_horizon():
    def spans(cutoff, horizon, name, **settings):
        periods = Periods.ahead(to_day(cutoff), horizon, [name], AggregationSettings(**settings))
        return [
            f"{to_date(a):%m-%d} {to_date(b):%m-%d}" for a, b in zip(periods.start, periods.end, strict=True)
        ]

    assert spans("2024-02-14", 11, "week") == ["02-12 02-18", "02-19 02-25"]
    assert spans("2024-02-18", 13, "week") == ["02-19 02-25"]
    assert spans("2024-02-14", 9, "week", week_starts="sunday") == ["02-11 02-17"]
    assert spans("2024-02-14", 14, "month") == []
    assert spans("2024-01-30", 30, "month") == ["01-01 01-31", "02-01 02-29"]
    assert spans("2024-01-31", 2, "day") == ["02-01 02-01", "02-02 02-02"]
    assert spans("2024-02-14", 137, "quarter") == ["01-01 03-31", "04-01 06-30"]
    assert spans("2024-02-14", 167, "quarter", year_starts="february") == ["02-01 04-30"]
    assert spans("2024-12-30", 366, "year") == ["01-01 12-31"] * 2
    assert spans("2024-03-31", 731, "year", year_starts="april") == ["04-01 03-31"] * 2


def test_means_add_up_with_the_actuals_so_far():
    night = issued(np.random.default_rng(0).uniform(50, 500, (3, 15)), ids=["a/x", "a/y", "b/x"])
    recent = np.full((3, 30), 100.0)
    recent[0, -2] = np.nan
    table = frame(totals(night, ["day", "month"], recent).tables({}, [0, 1e9])).set_index(
        ["period", "unique_id"]
    )
    days, month = frame(night.tables()), table.loc["month"]
    assert month.index.tolist() == ["all", "*/x", "*/y", "a/*", "b/*", "a/x", "a/y", "b/x"]
    assert month.loc["a/x", ["so_far", "missing_days"]].tolist() == [1300, 1]
    assert month["mean"]["all"] == pytest.approx(days["mean"].astype(float).sum() + 4100, rel=1e-12)
    assert month["mean"]["*/x"] == pytest.approx(month["mean"][["a/x", "b/x"]].sum(), rel=1e-12)
    assert (month["so_far"] < month["q05"]).all()
    assert set(table["p_over_0"]) == {1} and set(table["p_over_1000000000"]) == {0}
    np.testing.assert_array_equal(table.loc["day"].query("level == 'series'")["q95"], days["q95"])


@pytest.mark.parametrize("kind", ["demand", "price"])
def test_the_chance_of_passing_a_quantile_is_what_lies_above_it(kind):
    made = totals(issued(np.full((4, 15), 99.0)), ["month"], kind=kind, only=["all"])
    number = made.distribution(np.array([0.8]))[0].item()
    assert made.distribution(np.array([0.8]), [number])[1].item() == pytest.approx(0.2, abs=0.003)


def test_prices_are_averaged_over_the_days_that_have_one():
    recent = np.full((2, 30), np.nan)
    recent[0, -1] = 60
    night = issued(np.array([[10.0] * 4, [30.0, 30, 30, 0]]), scale=0.0)
    week = frame(totals(night, ["week"], recent, "price").tables({}))
    assert week["mean"].tolist() == week["q95"].tolist() == [190 / 8, 20, 30]


def test_joined_ids_nest_and_cross_and_a_listed_group_skips_unknown_series():
    ids = np.array(["n/1/a", "n/1/b", "n/2/c", "s/1/d", "lone"], dtype=object)
    listed = {"coast": ["lone", "gone", "n/1/a"], "empty": ["gone"]}
    groups = group_rows(ids, listed, by_id=True)
    assert groups == {
        "coast": [0, 4],
        "*/1/*": [0, 1, 3],
        "*/2/*": [2],
        "n/*/*": [0, 1, 2],
        "s/*/*": [3],
        "n/1/*": [0, 1],
        "n/2/*": [2],
        "s/1/*": [3],
    }
    assert group_rows(ids, listed, by_id=False) == {"coast": [0, 4]}


def test_a_total_is_scored_once_all_that_it_expected_has_come():
    point = np.full((2, 11), 99.0)
    point[0, 1] = 0
    made, actuals = totals(issued(point, 0.1 * (point > 0)), ["week"]), np.full((2, 11), 90.0)
    actuals[:, 1] = actuals[:, 8:] = np.nan
    scores = frame(total_scores(made, np.hstack([made.recent, actuals]), CUTOFF + 8))
    assert scores[["unique_id", "start", "y"]].to_numpy().tolist() == [["s00", to_date(CUTOFF - 2), 570]]
    assert 0 < scores["crps"].item() < scores["q50"].item() - 570


def test_plans_idle_days_and_capacity_are_factors_and_closed_days_add_nothing():
    usual, nan = issued(np.full((1, 6), 100.0)), np.nan
    made = Adjustments(
        factor=np.array([[1.5, nan, nan, nan, nan, nan]]),
        running=np.array([[nan, 0, 0, 1, nan, nan]]),
        ceiling=np.array([[nan, nan, nan, nan, 80, nan]]),
    )
    before_plans = np.array([[100, 100, nan, 0, nan, nan]])
    night = replace(
        usual, distribution=replace(usual.distribution, adjustments=made), model_forecast=before_plans
    )
    parts = frame(explanation_tables(night, replace(usual, cutoff=CUTOFF - 1), np.arange(1)))
    assert parts[parts["part"] == "level"]["factor"].tolist() == pytest.approx([100] * 6)
    assert parts[parts["part"] != "level"][["part", "factor", "change"]].to_numpy().tolist() == [
        ["plan", 1.5, 1.5],
        ["plan", 0, 0],
        ["idle day", 0, 0],
        ["capacity", 0.8, 0.8],
    ]
    assert parts["change"].isna().tolist() == [False] * 9 + [True]
    [(_, paths)] = SamplePaths(night).batches(np.arange(1))
    assert not paths[0, 1:3].any() and paths[0, 4].max() == 80


def test_the_reasons_of_a_sum_weigh_its_series_and_a_new_series_is_no_change():
    doubled = {"fair": Effect(np.array([1]), np.log([[2.0], [1.0]]))}
    night = replace(issued(np.array([[100.0, 200, 100], [300, 300, 300]]), ids=["b", "c"]), effects=doubled)
    before = replace(issued(np.full((2, 3), 100.0), ids=["a", "b"]), cutoff=CUTOFF - 1)
    both, old, new = reasons(night, before, totals(night, ["day"]).members)
    assert both == {"factors": [["fair", 1, [25]]], "moved": [0, 25, None], "changes": [["fair", 1, [25]]]}
    assert old["moved"] == [0, 100, None]
    assert new == {"factors": [], "moved": [None] * 3, "changes": []}


def test_some_series_have_their_own_means_after_those_of_all_were_worked_out():
    night = issued(np.arange(1.0, 601).reshape(300, 2), scale=0.0)
    assert night.mean == pytest.approx(night.distribution.point)
    assert frame(night.only(["s07", "s299"]).tables())["mean"].tolist() == pytest.approx([15, 16, 599, 600])
