import numpy as np
import pandas as pd
import pytest

import paxcast
from paxcast.data.days import to_date
from tests.fleets import START, fleet

DAYS = pd.date_range(to_date(START), periods=160)
FIRST, LAST = DAYS[-10], DAYS[-4]
IDS = ["A/1", "A/2", "B/1", "B/2"]


@pytest.fixture(scope="module")
def struck(tmp_path_factory):
    """Line A lost half its travellers for a week, as a plan foretold. B/2 has no row for one of the days."""
    wide = pd.DataFrame(fleet(4, len(DAYS)).y.T, DAYS, IDS)
    lost = wide.loc[FIRST:LAST, ["A/1", "A/2"]] // 2
    wide.loc[FIRST:LAST, ["A/1", "A/2"]] -= lost
    wide.loc[FIRST, "B/2"] = np.nan
    pool = {"pool": ["smooth_slow", "seasonal_naive"]}
    workspace = paxcast.Workspace.create(tmp_path_factory.mktemp("struck"), horizon=3, forecast=pool)
    plan = pd.DataFrame({"unique_id": ["A/*"], "start": FIRST, "end": LAST, "plan": "scale", "amount": 0.5})
    workspace.ingest(wide.stack().rename_axis(["ds", "unique_id"]).reset_index(name="y"), plan)
    return workspace, wide.loc[FIRST:LAST], lost.sum()


def test_it_finds_what_was_lost_by_series_group_and_in_all(struck, tmp_path):
    workspace, period, lost = struck
    answer = workspace.impact(FIRST, LAST, out=tmp_path / "strike.csv")
    rows = pd.read_csv(tmp_path / "strike.csv").set_index("unique_id")
    for name, truth in {"all": lost.sum(), "A/*": lost.sum(), "A/1": lost["A/1"], "B/*": 0, "B/2": 0}.items():
        assert rows["q05"][name] < -truth < rows["q95"][name]
        assert (rows["q95"][name] < 0) == (truth > 0)
    assert rows["actual"][IDS].tolist() == period.sum().tolist() and rows["missing_days"]["all"] == 1
    assert rows["expected"]["all"] == pytest.approx(rows["expected"][IDS].sum())
    assert "below what was expected, which is beyond" in str(answer)
    assert '"name":"Expected"' in (tmp_path / "strike.html").read_text()


def test_chosen_series_make_the_whole_and_a_plan_that_is_given_is_no_effect(struck):
    rows = struck[0].impact(FIRST, LAST, "A/*", given="plans").table()
    assert rows["unique_id"].tolist() == ["all", "A/*", "A/1", "A/2"]
    assert rows["relative_effect"].abs().max() < 0.1


@pytest.mark.parametrize(
    ("period", "options", "cause"),
    [
        ((LAST, FIRST), {}, "must not end before it starts"),
        (("2030-01-01", "2030-01-02"), {}, "no actuals after"),
        (("2001-01-01", "2001-01-02"), {}, "too few actuals before"),
        ((FIRST, FIRST), {"series": "B/2"}, "have no actuals"),
        ((FIRST, LAST), {"series": "A/3"}, "No series or group fits 'A/3'"),
        ((FIRST, LAST), {"given": "rain"}, "no column known ahead and no event 'rain'"),
        ((FIRST, LAST), {"out": "strike.txt"}, "End the name in"),
    ],
)
def test_a_mistake_gets_a_clear_error(struck, period, options, cause):
    with pytest.raises(paxcast.PaxcastError, match=cause):
        struck[0].impact(*period, **options)
