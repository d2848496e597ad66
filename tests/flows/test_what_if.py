from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import paxcast
from paxcast.data.days import to_date
from paxcast.flows.engine.night import issue_again
from paxcast.flows.runtime import delivery
from tests.fleets import START, fleet
from tests.flows.nights import run_night, settings
from tests.flows.operating import copy

DAYS = pd.date_range(to_date(START), periods=207)
PAST, AHEAD = DAYS[:200], DAYS[200:]
IDS = ["L3/a", "L3/b", "L4/a"]
CLOSED = pd.DataFrame({"unique_id": ["L3/*"], "start": AHEAD[1], "end": AHEAD[2], "plan": "closed"})


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Each millimetre of rain costs 3% of the travellers. The tide does nothing."""
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"ds": DAYS, "rain": rng.uniform(0, 10, 207), "tide": rng.uniform(1, 2, 207)})
    y = np.round(fleet(3, 200).y * np.exp(-0.03 * known["rain"][:200].to_numpy()))
    history = pd.DataFrame(y.T, PAST, IDS).stack().rename_axis(["ds", "unique_id"]).reset_index(name="y")
    light = {"forecast": {"pool": ["structural", "smooth_slow"]}, "errors": {"predictor": "recent"}}
    workspace = paxcast.Workspace.create(tmp_path_factory.mktemp("line"), horizon=7, **light)
    workspace.ingest(history)
    workspace.ingest(known, known=["rain", "tide"])
    with pytest.MonkeyPatch.context() as patch:
        # MLflow and the report would take most of the time.
        for target in ("mlflow", "report"):
            patch.setitem(delivery._TARGETS, target, ("", lambda opened, entries: None))
        workspace.run()
    return workspace, known.set_index("ds").loc[AHEAD]


def test_closing_a_line_changes_just_its_days_and_stores_nothing(line, tmp_path):
    workspace = line[0]
    live, files = workspace.table("forecasts"), workspace.table("batches")
    answer = workspace.what_if(CLOSED, out=tmp_path)
    forecasts, totals = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("forecasts", "totals"))
    closed = live["unique_id"].str.startswith("L3") & live["ds"].isin(AHEAD[1:3])
    assert forecasts["live_forecast"].tolist() == live["forecast"].tolist()
    assert forecasts["difference"].tolist() == (-live["forecast"] * closed).tolist()
    whole = totals.query("level == 'all' and period == 'week'").iloc[0]
    lost = live["mean"][closed & (live["ds"] <= pd.Timestamp(whole["end"]))].sum()
    assert whole["difference"] == pytest.approx(-lost, rel=1e-4) and lost > 0
    assert "2 of 3 series would change" in str(answer) and (tmp_path / "report.html").exists()
    assert workspace.table("batches").equals(files) and workspace.table("plans").empty


def test_a_column_has_its_effect_and_what_history_cannot_tell_is_said(line):
    workspace, known = line
    wet = workspace.what_if(known.assign(rain=9.0).reset_index())
    ratio = wet.table().groupby("ds")[["forecast", "live_forecast"]].sum().eval("forecast / live_forecast")
    assert ratio.tolist() == pytest.approx(np.exp(-0.03 * (9 - known["rain"])).tolist(), abs=0.04)
    assert "associations" in str(wet) and "cannot tell" not in str(wet) and "outside" not in str(wet)

    odd = known.assign(rain=60.0, tide=1.5).reset_index()
    said = str(workspace.what_if(odd, pd.DataFrame({"ds": AHEAD[:1], "event": "Regatta"})))
    assert "For 3 series, 'rain' lies outside all that was seen" in said
    assert "cannot tell the effect of 'tide'" in said and "the effect of the event 'Regatta'" in said


def test_files_that_came_since_the_night_are_no_part_of_the_difference(line, tmp_path):
    workspace = copy(line[0], tmp_path / "home")
    workspace.ingest(CLOSED.assign(unique_id="L4/a"))
    answer = workspace.what_if(CLOSED)
    assert not answer.table().query("unique_id == 'L4/a'")["difference"].any()
    assert "have changed since that night" in str(answer)


@pytest.mark.parametrize("change", [{"unique_id": "L9/*"}, {"start": "2030-01-01", "end": "2030-01-02"}])
def test_a_file_that_changes_nothing_is_an_error(line, change):
    with pytest.raises(paxcast.PaxcastError, match="Nothing would change"):
        line[0].what_if(CLOSED.assign(**change))


def test_a_reconciled_night_that_is_issued_again_is_the_same():
    panel = replace(fleet(3, 100), ids=np.array(IDS, dtype=object))
    chosen = settings(horizon=3, forecast={"pool": ["smooth_slow"]}, aggregation={"reconciliation": "mint"})
    night = run_night(None, panel, chosen)
    again = issue_again(night.state, panel, chosen, night.run)
    assert "reconciliation" in again.outcome.issued.effects
    np.testing.assert_allclose(again.outcome.issued.mean, night.outcome.issued.mean, rtol=1e-6)
