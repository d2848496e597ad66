import copy
import io
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

from paxcast.data.days import to_day
from paxcast.data.panel import Panel
from paxcast.data.plans import Plan
from paxcast.data.state import archive
from paxcast.flows.engine.preparation import prepare_fleet
from paxcast.models.totals.reconciliation import Aggregates, mint
from tests.flows.nights import run_night, settings

START, DAYS = to_day("2024-01-01"), 80
EVE = START + DAYS - 6


def fleet():
    """Six noisy series on a level that they share."""
    rng = np.random.default_rng(0)
    level = rng.normal(0, 0.03, DAYS).cumsum()
    y = 100 * np.arange(1, 7)[:, None] * np.exp(level + rng.normal(0, 0.1, (6, DAYS)))
    return Panel(np.array(["a/1", "a/2", "a/3", "b/4", "b/5", "b/6"], dtype=object), START, y)


def chosen(reconciliation):
    pool = {"pool": ["smooth_slow", "smooth_fast"]}
    return settings(horizon=3, forecast=pool, aggregation={"reconciliation": reconciliation})


def test_mint_is_the_textbooks_with_a_shrunk_covariance():
    rng, sums = np.random.default_rng(0), np.array([[1.0, 1, 1, 1, 1], [1, 1, 0, 0, 0], [0, 0, 1, 1, 1]])
    summing, means = np.vstack([sums, np.eye(5)]), rng.normal(100, 10, (8, 2))
    errors = summing @ (rng.normal(size=(5, 40)) + rng.normal(size=40)) + rng.normal(size=(8, 40))
    scores = (errors - errors.mean(axis=1, keepdims=True)) / errors.std(axis=1, ddof=1, keepdims=True)
    apart, covariance = ~np.eye(8, dtype=bool), np.cov(errors)
    noise = 40 / 39**2 * (scores[:, None] * scores).var(axis=-1, ddof=1)
    shrinkage = noise[apart].sum() / np.square(np.corrcoef(errors)[apart]).sum()
    weighted = summing.T @ np.linalg.inv(np.where(apart, 1 - shrinkage, 1) * covariance)
    shift = mint(sparse.csr_array(sums), means[:3] - sums @ means[3:], errors[:3], errors[3:])
    np.testing.assert_allclose(means[3:] + shift, np.linalg.solve(weighted @ summing, weighted @ means))


def test_series_that_never_err_are_not_moved():
    assert not mint(
        sparse.csr_array(np.ones((1, 2))), np.ones((1, 3)), np.zeros((1, 30)), np.zeros((2, 30))
    ).any()


def test_gaps_and_series_that_come_or_go_leave_a_sums_history_whole():
    sizes = np.array([100.0, 200, 5, 7, 50])
    y = np.repeat(sizes[:, None], DAYS, axis=1)
    y[0, 20], y[1, 21], y[2, -20:], y[3, :-5], y[4, ::3] = [np.nan] * 5
    panel = Panel(np.array(["gap", "large", "left", "new", "patchy"], dtype=object), START, y)
    held = Aggregates.of(panel.until(panel.cutoff - 20), {}, None)
    assert held.ids.tolist() == ["gap", "large", "left"]
    assert Aggregates.of(panel, {}, held) is held
    for now in (panel, panel.take(np.array([0, 1, 3]))):
        np.testing.assert_allclose(held.history(now).y[0], np.where(np.arange(DAYS) == 21, np.nan, 305))
        members, share = held.live(now)
        assert members.indices.tolist() == [0, 1] and share == pytest.approx([300 / 305])


def test_aggregates_follow_the_groups_and_one_series_has_none():
    panel = fleet()
    held = Aggregates.of(panel, {"a": [0, 1, 2], "everything": range(6), "lone": [5]}, None)
    assert held.names.tolist() == ["all", "group a"]
    assert Aggregates.of(panel, {"a": [3, 4, 5]}, held).members[1].tolist() == [False] * 3 + [True] * 3
    assert Aggregates.of(panel.take(np.array([0])), {}, None) is None


@pytest.fixture(scope="module")
def runs():
    """By setting: the nights, and their rows. A series is born meanwhile, and the state is stored nightly."""
    panel, made = fleet(), {}
    plans = Plan("a/1", EVE + 3, EVE + 3, "closed"), Plan("a/2", EVE + 3, EVE + 3, "set", 77)
    newborn = np.where(np.arange(DAYS) < DAYS - 4, np.nan, 50.0)
    panel = replace(panel, ids=np.append(panel.ids, "c/7"), y=np.vstack([panel.y, newborn]), plans=plans)
    for name in ("bottom-up", "mint"):
        nights, rows, state = [], defaultdict(list), None
        for cutoff in range(EVE, EVE + 4):
            nights.append(run_night(state, panel.until(cutoff), chosen(name), rows))
            archive.save(nights[-1].state, file := io.BytesIO())
            file.seek(0)
            state = archive.load(file)
        made[name] = nights, {table: pa.concat_tables(parts).to_pandas() for table, parts in rows.items()}
    return made


def published(night):
    return pa.concat_tables(night.outcome.issued.tables()).to_pandas()


def test_reconciled_forecasts_are_published_and_scored_and_plans_hold(runs):
    for plain, night in zip(runs["bottom-up"][0], runs["mint"][0], strict=True):
        assert night.state.direct.issuer.ids.tolist() == ["all", "group a/*", "group b/*"]
        assert night.state.direct.first_cutoff == EVE
        moved = night.outcome.issued.distribution.point / plain.outcome.issued.distribution.point
        assert (moved[:6] != 1).all() and (moved[6:] == 1).all()
        effect = night.outcome.issued.effects["reconciliation"].values
        np.testing.assert_allclose(np.exp(effect.astype(float)), moved, rtol=0.002)
    first = published(runs["mint"][0][0])
    planned = first.groupby("unique_id").last()
    assert planned.loc["a/1", ["mean", "q95"]].tolist() == [0, 0]
    assert planned.loc["a/2", "forecast"] == pytest.approx(77)
    scored = runs["mint"][1]["scores"].merge(first, on=["unique_id", "cutoff", "ds"])
    assert len(scored) == 17
    np.testing.assert_allclose(scored["q50_x"], scored["q50_y"], rtol=1e-6)


def test_neither_the_models_nor_the_drift_watch_learn_of_it(runs):
    (plain, plain_rows), (nights, rows) = runs["bottom-up"], runs["mint"]
    assert rows["evidence"].equals(plain_rows["evidence"])
    np.testing.assert_array_equal(nights[-1].settled[0].pit, plain[-1].settled[0].pit)
    np.testing.assert_array_equal(nights[-1].state.issuer.scale.usual, plain[-1].state.issuer.scale.usual)


def test_turning_it_on_fits_anew_and_turning_it_off_drops_its_state(runs):
    plain, night = (copy.deepcopy(runs[name][0][-1].state) for name in ("bottom-up", "mint"))
    panel = fleet().until(EVE + 4)
    on = prepare_fleet(plain, panel, chosen("mint"))
    assert on.outcome.version.reason == "reconciliation was turned on"
    off = run_night(night, panel, chosen("bottom-up"))
    assert not off.outcome.issued.effects and off.state.direct is off.state.residuals is None
