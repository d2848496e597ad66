"""Series that do not run every day, and plans, through whole nights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import paxcast
from paxcast.data.days import to_day
from paxcast.data.panel import panel_of
from paxcast.data.plans import Plan
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.flows.engine.fleet import Fleet, idle_through
from tests.fleets import fleet, scaled, with_bookings
from tests.flows.nights import run_night, settings

QUANTILES = list(QUANTILE_COLUMNS)
LIGHT = {"forecast": {"pool": ["seasonal_naive", "smooth_slow", "smooth_medium"]}}
DAYS = pd.date_range("2022-01-01", "2024-05-31")
FIRST, LAST = pd.Timestamp("2024-04-24"), pd.Timestamp("2024-05-17")
USUAL = pd.Series(550 * np.array([0.95, 0.9, 0.92, 0.98, 1.15, 1.1, 1.0])[DAYS.weekday], DAYS)
PLANS = [
    ("planned", "2024-03-14", "2024-04-24", "ignore", None, None),
    ("planned", "2024-04-27", "2024-05-01", "closed", None, None),
    ("planned", "2024-05-04", "2024-05-08", "scale", 1.5, "2024-04-26"),
    ("planned", "2024-05-10", "2024-05-10", "set", 700, None),
    ("three days", "2024-04-27", "2024-04-27", "open", None, None),
]


def during(first, last="2024-12-31"):
    return (first <= DAYS) & (last >= DAYS)


@pytest.fixture(scope="module")
def actuals():
    rng = np.random.default_rng(0)
    works, closed = during(*PLANS[0][1:3]), during(*PLANS[1][1:3])
    factors = {
        "daily": 1,
        "summer": np.isin(DAYS.month, range(5, 10)),
        "three days": np.isin(DAYS.weekday, [0, 2, 4]) | (DAYS == "2024-04-27"),
        "saturdays": np.where(DAYS.weekday == 5, 1, np.nan),
        "old": np.where(DAYS < "2024-01-01", 1, np.nan),
        "mistyped": np.where(DAYS == FIRST, 10, 1),
        "jumps": np.where(DAYS >= FIRST, 10, 1),
        "stops": DAYS < "2024-05-01",
        "collapses": np.where(DAYS < "2024-05-01", 1, 0.03),
        "planned": np.select([works, closed, during(*PLANS[2][1:3])], [0.2, np.nan, 1.5], 1),
    }
    y = {
        name: (USUAL * factor * rng.lognormal(0, 0.05, len(DAYS))).round() for name, factor in factors.items()
    }
    y["sold out"] = np.minimum((USUAL * rng.lognormal(0, 0.1, len(DAYS))).round(), 550)
    y["load factor"] = np.minimum(y["daily"] / 620, 1)
    y["share halves"] = y["daily"] / 5000 * np.where(DAYS < "2024-05-01", 1, 0.5)
    y["few"] = pd.Series(rng.poisson(6, len(DAYS)), DAYS)
    y |= {f"rare {number}": pd.Series(rng.poisson(0.15, len(DAYS)), DAYS) for number in range(8)}
    frame = pd.concat(y, names=["unique_id", "ds"]).rename("y").dropna().reset_index()
    return frame.assign(capacity=np.where(frame["unique_id"] == "sold out", 550, np.nan))


@pytest.fixture(scope="module")
def result(actuals):
    plans = pd.DataFrame(PLANS, columns=["unique_id", "start", "end", "plan", "amount", "known_on"])
    quiet = {"errors": {"predictor": "recent"}}
    return paxcast.replay(actuals, FIRST, LAST, with_files=[plans], horizon=14, **LIGHT, **quiet)


@pytest.fixture(scope="module")
def made(result, actuals):
    rows = result.table("forecasts").astype({"ds": "datetime64[ns]", "cutoff": "datetime64[ns]"})
    rows = rows.merge(actuals, how="left").assign(usual=USUAL[rows["ds"]].to_numpy())
    rows = rows.assign(ratio=rows["forecast"] / rows["usual"], covered=rows["y"].between(rows.q05, rows.q95))
    return dict(list(rows.groupby("unique_id")))


@pytest.mark.parametrize("name", ["summer", "three days", "saturdays"])
def test_idle_days_are_zero_and_running_days_are_covered(made, name):
    rows = made[name]
    idle, running = rows[~(rows["y"] > 0)], rows[rows["y"] > 0]
    assert len(idle) and not idle[[*QUANTILES, "p_running"]].any(axis=None)
    assert running["ratio"].between(0.85, 1.15).all()
    assert running["covered"].mean() > 0.8 and (running["q95"] < 2.5 * running["usual"]).all()


def test_days_that_were_known_to_be_idle_are_not_scored(result):
    scores = result.table("scores").groupby("unique_id")["y"].min()
    assert (scores[["summer", "three days", "planned"]] > 0).all() and scores["stops"] == 0


def test_a_discontinued_series_gets_no_passengers(made):
    assert (
        not made["old"][QUANTILES].any(axis=None) and made["old"]["note"].str.contains("discontinued").all()
    )


def test_small_counts_are_whole_and_covered(made):
    rare = pd.concat(rows for name, rows in made.items() if name.startswith("rare"))
    assert set(rare["model"]) == {"negative_binomial"} and rare["q95"].between(1, 4).all()
    for rows, least in ((rare, 0.9), (made["few"], 0.85)):
        assert not (rows[QUANTILES] % 1).any(axis=None) and rows["covered"].mean() >= least


def test_nothing_passes_a_ceiling_and_demand_is_given_beside_it(made):
    rows = made["sold out"]
    assert made["load factor"][QUANTILES].max(axis=None) == 1 and rows[QUANTILES].max(axis=None) == 550
    fridays = rows[rows["ds"].dt.weekday == 4]
    assert (fridays["unconstrained_demand"] / fridays["usual"]).mean() == pytest.approx(1, abs=0.07)
    assert fridays["p_over_capacity"].mean() > 0.7 and made["daily"]["unconstrained_demand"].isna().all()


def test_a_mistyped_value_moves_nothing_and_a_real_jump_is_followed(made):
    assert made["mistyped"]["ratio"].between(0.85, 1.15).all()
    assert made["jumps"].query("'2024-05-04' <= cutoff <= '2024-05-06'")["ratio"].median() > 7


def test_a_stop_and_a_collapse_are_followed(made):
    assert not made["stops"].query("cutoff >= '2024-05-07'")["forecast"].any()
    assert made["collapses"].query("cutoff == @LAST")["ratio"].median() < 0.06


def test_only_what_nobody_foresaw_raises_an_alarm(result):
    alarms = result.table("alarms").dropna(subset="unique_id")
    assert set(alarms["unique_id"]) <= {"stops", "collapses", "jumps", "share halves", "mistyped"}
    drifts, faults = (alarms[alarms["kind"] == kind].set_index("unique_id") for kind in ("drift", "data"))
    assert set(drifts.index) == {"stops", "collapses", "jumps", "share halves"}
    assert set(faults.index) == {"mistyped", "jumps"} and "2024-04-24" in faults["message"]["mistyped"]
    assert drifts.loc[["share halves"], "size"].iloc[0] == pytest.approx(-0.5, abs=0.06)


def test_plans_change_the_forecasts_from_when_they_are_known(made):
    rows = made["planned"].set_index("ds").sort_index()
    assert (rows["model_forecast"] / rows["usual"]).between(0.85, 1.15).all()
    assert not rows.loc["2024-04-27":"2024-05-01", QUANTILES].any(axis=None)
    campaign = rows.loc["2024-05-04":"2024-05-08"]
    expected = np.where(campaign["cutoff"] < "2024-04-26", 1, 1.5) * campaign["model_forecast"]
    np.testing.assert_allclose(campaign["forecast"], expected, rtol=1e-6)
    assert (rows.loc["2024-05-10"].eval("q05 < forecast == 700")).all()


def test_the_report_says_whether_overrides_helped_and_what_is_discontinued(result, tmp_path):
    result.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Overrides helped: on the 7 days" in page and "nothing but zeros or gaps: old." in page


def test_a_plan_that_comes_late_is_unlearned_and_raises_no_alarm():
    whole, chosen, state = fleet(days=260), settings(**LIGHT, policy={"name": "never"}), None
    begin, end = whole.start + 230, whole.start + 249
    works = scaled(scaled(whole, begin, 0.2, 0), end + 1, 5, 0)
    plans = (Plan(whole.ids[0], begin, end, "ignore", known_on=end),)
    for cutoff in range(begin + 2, whole.cutoff + 1):
        night = run_night(state, replace(works, plans=plans).until(cutoff), chosen)
        state = night.state
        if cutoff == end:
            assert night.outcome.version.reason == "a plan changed the past"
            assert [alarm.unique_id for alarm in night.outcome.closed] == [whole.ids[0]]
            forecast = night.outcome.issued.distribution.quantiles([0.5])[0, :, 0]
            np.testing.assert_allclose(forecast, whole.y[0, 250:257], rtol=0.25)
        assert cutoff < end or not [alarm for alarm in night.outcome.opened if alarm.kind == "drift"]


def test_a_series_that_is_ignored_throughout_is_still_forecast():
    panel = replace(fleet(days=90), plans=(Plan(None, 0, to_day("2099-12-31"), "ignore"),))
    issued = run_night(None, panel, settings(**LIGHT)).outcome.issued
    np.testing.assert_allclose(issued.distribution.point.mean(axis=1), panel.y.mean(axis=1), rtol=0.15)


def test_a_lone_summer_route_without_rows_in_winter_is_forecast_and_not_missed(actuals, tmp_path):
    summers = actuals.query("unique_id == 'summer' and y > 0 and ds < '2024-01-01'").drop(columns="capacity")
    panel = panel_of(summers)
    assert idle_through(Fleet.of(panel, panel.cutoff, 1461), settings(), to_day("2024-06-01")) == to_day(
        "2024-04-30"
    )
    workspace = paxcast.Workspace.create(tmp_path, horizon=7, errors={"predictor": "recent"}, **LIGHT)
    workspace.ingest(summers)
    workspace.run("2024-04-27")
    assert (workspace.table("forecasts")["forecast"] > 400).tolist() == [False] * 3 + [True] * 4
    assert workspace.table("alarms").empty


def test_guests_on_hand_open_a_day_that_is_usually_idle():
    panel = fleet(series=1, days=90)
    panel.y[0, 1:80:7] = 0
    booked = with_bookings(panel).until(panel.start + 79)
    issued = run_night(None, booked, settings(**LIGHT, kind="bookings")).outcome.issued
    assert issued.distribution.quantiles([0.5]).min() > 0


@pytest.mark.parametrize(("days", "horizon"), [(1, 1), (9, 365), (120, 365)])
def test_the_far_ends_of_history_and_horizon(days, horizon):
    panel = fleet(days=days)
    panel.y[0, ::2], panel.y[1, 1::3], panel.y[2] = 0, np.nan, panel.y[2] % 2
    plans = (Plan(None, 0, 50_000, "scale", 1000.0), Plan(panel.ids[2], 0, 50_000, "set", 1e15))
    night = run_night(None, replace(panel, plans=plans), settings(**LIGHT, horizon=horizon))
    quantiles = night.outcome.issued.distribution.quantiles()
    assert np.isfinite(quantiles).all() and (np.diff(quantiles) >= 0).all()
