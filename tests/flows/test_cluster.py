"""Shards on real Dask clusters, on loopback."""

import signal
import subprocess
import sys
from contextlib import ExitStack
from importlib.util import find_spec

import numpy as np
import pytest

import paxcast
from paxcast.data.panel import panel_of
from paxcast.data.simulator import simulated_fleet
from paxcast.flows.runtime.runners import runner
from paxcast.flows.settings.configuration import parse
from paxcast.flows.settings.operating import ComputeSettings
from paxcast.models.chunks import in_turn
from paxcast.models.issuing.pool import Pool
from tests.flows import sharded
from tests.flows.operating import assert_same_results, closed_port, configure

MEMBERS = ["ses", "seasonal_naive", "smooth_slow", "rf", "boosted"]


@pytest.fixture(scope="module")
def distributed(require):
    require(find_spec("prefect_dask"), "needs the dask extra")
    import distributed

    return distributed


@pytest.fixture(scope="module")
def panel():
    return panel_of(simulated_fleet(520, 60, seed=0))


def fit_retrain_and_forecast(panel, run):
    pool = Pool.create(MEMBERS).fit(panel.until(panel.cutoff - 7), 7, 0, run=run)
    pool = pool.refit(panel, np.arange(0, len(panel.ids), 5), 7, 0, run)
    return pool.predict(panel, np.array([panel.cutoff]), np.arange(1, 8), run)


@pytest.fixture(scope="module")
def expected(panel):
    return fit_retrain_and_forecast(panel, in_turn)


@pytest.fixture
def scheduler(distributed):
    """A scheduler with two worker processes, which nobody restarts."""
    private = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=0, dashboard_address=None, **private) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--host=127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        workers = [subprocess.Popen([*command, "--name", name]) for name in ("doomed", "spared")]
        try:
            cluster.wait_for_workers(2, timeout=120)
            yield cluster, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_gives_what_one_process_gives_even_if_a_worker_is_killed(
    distributed, scheduler, panel, expected, tmp_path
):
    cluster, workers = scheduler

    class Witness(distributed.SchedulerPlugin):
        def __init__(self):
            self.finished, self.taken_back, self.armed = [], [], False

        def transition(self, key, start, finish, *args, **details):
            if finish == "memory":
                self.finished.append(details["worker"])
            if (start, finish) == ("processing", "released"):
                self.taken_back.append(key)
            if self.armed and finish == "processing":
                self.kill_with_a_shard_in_hand(cluster.scheduler.tasks[key].processing_on)

        def kill_with_a_shard_in_hand(self, worker):
            if worker.name == "doomed" and self.finished:
                workers[0].kill()

    cluster.scheduler.add_plugin(witness := Witness())
    settings = ComputeSettings(dask=cluster.scheduler_address)
    with runner(settings, None) as run:
        np.testing.assert_array_equal(fit_retrain_and_forecast(panel, run), expected)
    fitting, retraining, forecasting = 9, 8, 3
    assert len(witness.finished) == fitting + retraining + forecasting
    assert len(set(witness.finished)) == 2

    witness.finished, witness.taken_back, witness.armed = [], [], True
    with runner(settings, tmp_path) as run:
        np.testing.assert_array_equal(fit_retrain_and_forecast(panel, run), expected)
    assert witness.taken_back
    assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]


def test_workers_run_whole_shards_as_one_process_does_even_if_one_is_killed(
    distributed, scheduler, tmp_path, monkeypatch
):
    cluster, workers = scheduler

    class Witness(distributed.SchedulerPlugin):
        def __init__(self):
            self.finished = []

        def transition(self, key, start, finish, *args, **details):
            if finish == "memory":
                self.finished.append(details["worker"])
            worker = cluster.scheduler.tasks[key].processing_on if finish == "processing" else None
            if worker and worker.name == "doomed" and len(set(self.finished)) == 2 < len(self.finished) - 4:
                workers[0].kill()

    def ran(name, settings):
        workspace = sharded.created(tmp_path / name)
        configure(workspace, f"[compute]\n{settings}")
        workspace.run(since=sharded.FIRST)
        return workspace

    cluster.scheduler.add_plugin(witness := Witness())
    local, dask = ran("local", "workers = 1"), f'dask = "{cluster.scheduler_address}"'
    assert_same_results(ran("dask", dask), local)
    assert len(witness.finished) >= 3 * len(local.table("nights"))
    assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]

    # Workers that cannot see the workspace are given only fits, as they were before it had shards.
    witness.finished = []
    monkeypatch.setattr("paxcast.flows.runtime.cluster.Cluster.reaches", lambda *_: False)
    assert_same_results(ran("apart", dask), local)
    assert witness.finished


def test_a_folder_that_the_workers_lack_is_noticed(scheduler, tmp_path):
    from paxcast.flows.runtime.cluster import Cluster

    with ExitStack() as stack:
        cluster = Cluster(scheduler[0].scheduler_address, 2, stack)
        assert cluster.reaches(tmp_path) and not cluster.reaches(tmp_path / "elsewhere")


def test_a_scheduler_that_does_not_answer_is_named(distributed, panel):
    import dask.config

    address = f"tcp://127.0.0.1:{closed_port()}"
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(paxcast.PaxcastError, match=f"{address}.*compute.dask"),
        runner(ComputeSettings(dask=address), None) as run,
    ):
        Pool.create(["ses"]).fit(panel, 7, 0, run=run)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "prefect_dask", None)
    with (
        pytest.raises(paxcast.PaxcastError, match=r"paxcast\[dask\]"),
        runner(ComputeSettings(dask="local"), None),
    ):
        pass


def test_a_mistyped_address_is_refused():
    with pytest.raises(paxcast.PaxcastError, match=r"compute\.dask.*tcp://"):
        parse({"compute": {"dask": "yes"}})
