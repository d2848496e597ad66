import os
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from paxcast import PaxcastError
from paxcast.flows.compare import compare
from paxcast.flows.runtime.connection import running_flows
from paxcast.flows.runtime.runners import beside
from paxcast.flows.settings.operating import ComputeSettings
from paxcast.flows.workspace.home import Home
from paxcast.monitoring.comparison import comparison, verdicts
from tests.flows.operating import COLLAPSE, FIRST, LAST, configure, registry

END = COLLAPSE - timedelta(8)
START = END - timedelta(19)


def nightly_sums(crps):
    return np.stack([np.ones_like(crps), crps, np.full_like(crps, 0.9)], axis=-1)


def test_luck_that_nights_share_is_seldom_called_real_and_a_real_gain_is():
    rng, false, found = np.random.default_rng(0), 0, 0
    for _ in range(100):
        # Each day's luck reaches the seven nights that forecast it.
        present, other = np.lib.stride_tricks.sliding_window_view(rng.gamma(20, size=(2, 62)), 7, axis=1)
        sums = {"present": present, "same": other, "better": 0.75 * other}
        table = comparison({name: nightly_sums(crps) for name, crps in sums.items()})
        better, same = verdicts(table)
        false += "is real" in same
        found += better.startswith("better is better, and the difference is real")
    assert false <= 10 and found >= 95


def test_variants_are_scored_and_tracked_and_nothing_live_changes(before, tmp_path):
    configure(before, "compute.workers = 1")
    (tmp_path / "weekly.toml").write_text("policy.name = 'weekly'")
    live = before.status()["datasets"], before.table("forecasts")
    changes, config = ['forecast.pool=["rwf"]', "errors.predictor=recent"], tmp_path / "weekly.toml"
    answer = before.compare(START, END, set=changes, config=config, out=tmp_path / "out")
    table = pd.read_parquet(tmp_path / "out" / "comparison.parquet").set_index(["leads", "variant"])
    whole, worse = table.loc["1 to 7"], ", ".join(changes)
    assert whole.index.tolist() == ["present", worse, "weekly.toml"]
    assert whole["change"].tolist() == pytest.approx((whole["crps"] / whole["crps"]["present"] - 1).tolist())
    assert 0 < whole["low"][worse] < whole["change"][worse] < whole["high"][worse]
    assert f"{worse} is worse, and the difference is real" in str(answer)

    assert before.status()["datasets"] == live[0] and before.table("forecasts").equals(live[1])
    client = registry(before)
    experiment = client.get_experiment_by_name("paxcast-demand").experiment_id
    runs = {r.info.run_name: r.data for r in client.search_runs([experiment], "tags.work = 'comparison'")}
    assert (runs[worse].params["forecast.pool"], runs["weekly.toml"].params["policy.name"]) == (
        "[rwf]",
        "weekly",
    )
    assert runs[worse].metrics["crps"] == pytest.approx(whole["crps"][worse])


@pytest.mark.parametrize(
    ("changes", "start", "cause"),
    [
        ("forecast.pol=['ses']", FIRST, "no such setting. Did you mean pool"),
        ("forecast.pool=[ses]", FIRST, "single quotes"),
        ({"forecast.pool": ["sess"]}, FIRST, "sess"),
        ("horizon=7", FIRST, "changes no setting"),
        ((), FIRST, "nothing to compare"),
        ("seed=1", LAST, "could be scored"),
    ],
)
def test_a_mistake_is_named_before_anything_is_replayed(done, changes, start, cause):
    with pytest.raises(PaxcastError, match=cause):
        done.compare(start, LAST, set=changes)


def test_a_form_reads_no_file_outside_the_workspace_and_names_no_code(done, tmp_path):
    (tmp_path / "outside.toml").write_text("seed = 1")
    with running_flows(Home.open(done.folder), record=False):
        with pytest.raises(PaxcastError, match="has no file"):
            compare("demand", START, END, config=[str(tmp_path / "outside.toml")])
        with pytest.raises(PaxcastError, match="cannot name Python code"):
            compare("demand", START, END, set=["forecast.extra=['python:mine:model']"])


def test_variants_run_in_other_processes_with_a_share_of_the_cores():
    def call(compute):
        return os.getpid(), compute.workers

    with beside(ComputeSettings(workers=4), [call]) as (share, results):
        [(process, workers)] = results
    assert process != os.getpid() and share.workers == workers == 2
