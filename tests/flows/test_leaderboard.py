from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from paxcast.flows.engine.replay import replay
from paxcast.models.settled import Settled
from paxcast.monitoring.leaderboard import Leaderboard, Standings
from tests.fleets import fleet
from tests.flows.nights import forecasts, settings
from tests.flows.operating import FIRST, LAST, registry

LEADS = np.array([1, 2])


def board_of(panel, days, point, member):
    """Score a combination and one member whose forecasts are so many times the actuals, by series."""
    board, ones = Leaderboard(), np.ones((len(panel.ids), len(LEADS)))
    for day in days:
        y = panel.y[:, day - panel.start]
        own, theirs = ((y * factor)[:, None] * ones for factor in (point, member))
        settled = Settled(
            day, LEADS, y, own, ones, np.log1p(theirs)[..., None], SimpleNamespace(pit=ones / 2)
        )
        board = board.updated(settled, panel.until(day), ["mine"])
    return board


def rows_of(board, first_cutoff=0):
    rows = pd.DataFrame(Standings(board, ["mine"], LEADS, np.ones((1, 2)), first_cutoff).rows())
    return rows.set_index(["leads", "model"])


def test_baselines_repeat_only_what_was_known_at_the_cutoff():
    panel = fleet(3, 380)
    rows = rows_of(board_of(panel, range(panel.cutoff - 9, panel.cutoff + 1), 1.1, 0.8), panel.cutoff - 3)
    for model, back in {"seasonal_naive": 7, "last_year": 364, "last_value": 2}.items():
        error = np.abs(panel.y[:, -10:] - panel.y[:, -10 - back : -back]).mean()
        assert rows["mae"]["2", model] == pytest.approx(error)
    assert rows["mae"]["2", "mine"] == pytest.approx(0.2 * panel.y[:, -10:].mean(), rel=1e-4)
    assert rows["relative_mae"]["2", "seasonal_naive"] == 1 and set(rows["days"]) == {10}
    assert [rows["warm_up_days"][leads, "mine"] for leads in ("1", "2")] == [7, 8]


def test_a_member_that_forecasts_only_small_series_is_not_flattered_and_shards_add_up():
    panel = fleet(2, 60)
    panel = replace(panel, y=panel.y * np.array([[1], [100]]))
    days, member = range(panel.cutoff - 9, panel.cutoff + 1), np.array([1.2, np.nan])
    rows = rows_of(board_of(panel, days, 1.1, member))
    assert rows["mae"]["1", "mine"] == pytest.approx(2 * rows["mae"]["1", "combination"], rel=1e-4)
    assert rows["share_forecast"]["1", "mine"] == 0.5
    assert rows["days"]["1", "last_year"] == 0 and np.isnan(rows["mae"]["1", "last_year"])
    first, second = (board_of(panel.take(np.array([row])), days, 1.1, member[row]) for row in (0, 1))
    pd.testing.assert_frame_equal(rows_of(first.plus(second)), rows)


def test_a_sharded_fleet_has_one_leaderboard_of_all_its_series():
    panel = fleet(120, 50)
    chosen = settings(horizon=2, forecast={"pool": ["smooth_slow", "seasonal_naive"], "shard_series": 100})
    result = replay(panel, panel.cutoff, panel.cutoff, chosen)
    rows = result.tables["leaderboard"].to_pandas().query("leads == '1'").set_index("model")
    days = rows["days"]["last_value"]
    assert forecasts(result)["unique_id"].nunique() == 120 and rows["weight"].sum() == pytest.approx(1)
    assert rows["mae"]["last_value"] == pytest.approx(np.abs(np.diff(panel.y))[:, -days:].mean(), rel=1e-5)


def test_it_is_in_the_table_the_report_and_mlflow_from_the_first_night(done):
    first, last = (done.table("leaderboard", day).query("leads == '1 to 7'") for day in (FIRST, LAST))
    assert (first["warm_up_days"] == first["days"]).all() and first["days"].max() > 20
    assert last["warm_up_days"].max() < last["days"].max()
    weights = last.set_index("model")["weight"].dropna()
    assert set(weights.index) == {"ses", "smooth_slow", "seasonal_naive (member)"}
    page = done.report().read_text()
    assert f"{weights.idxmax()} ({weights.max():.0%})" in page and "from the warm-up" in page

    client = registry(done)
    experiment = client.get_experiment_by_name("paxcast-demand").experiment_id
    runs = {run.info.run_name: run for run in client.search_runs([experiment], "tags.work = 'leaderboard'")}
    logged = {name: run.data.metrics["mae"] for name, run in runs.items() if name != "leaderboard"}
    assert logged == pytest.approx(last.set_index("model")["mae"].dropna().to_dict())
