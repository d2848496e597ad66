"""Pool members that a library upgrade has broken."""

import io
import logging
import multiprocessing
import zipfile
from datetime import timedelta
from functools import partial
from operator import call

import numpy as np

import paxcast
from paxcast.data.panel import panel_of
from paxcast.data.simulator import simulated_fleet
from paxcast.data.state import archive
from paxcast.flows.runtime import runners
from paxcast.flows.runtime.caller import collecting_warnings
from paxcast.flows.workspace.checkpoint import read_checkpoint
from paxcast.flows.workspace.home import Home
from tests.flows.operating import LAST

POOL = ["ses", "seasonal_naive", "sklearn:Ridge"]


def state_file(workspace):
    dataset = Home.open(workspace.folder).dataset()
    return read_checkpoint(dataset).state_file(dataset)


def from_another_scikit_learn(packed):
    """Name a module that this scikit-learn lacks, as a model saved by an older one may."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(packed)) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"linear_model._ridge", b"linear_model._gone"))
    return out.getvalue()


def test_members_that_stop_working_are_named_and_refitted(tmp_path, monkeypatch):
    workspace = paxcast.Workspace.create(tmp_path, horizon=3, forecast={"pool": POOL})
    workspace.ingest(simulated_fleet(3, 70, seed=0))
    with monkeypatch.context() as upgraded:
        upgraded.delattr("statsforecast.ets.ets_f")
        [warning] = workspace.run(LAST - timedelta(2)).warnings
    assert "ses could not be fitted" in warning and "ets_f" in warning

    state = archive.load(state_file(workspace))
    ridge = state.issuer.champion.pool.models["sklearn:Ridge"]
    ridge.packed = from_another_scikit_learn(ridge.packed)
    archive.save(state, state_file(workspace))
    summary = workspace.run(LAST - timedelta(1))
    assert [warning.split()[0] for warning in summary.warnings] == ["sklearn:Ridge", "ses"]
    assert all("fitted again" in warning for warning in summary.warnings)
    assert workspace.table("actions")["reason"].str.contains("no longer worked").sum() == 2
    assert set(workspace.table("forecasts", "latest")["model_version"]) == {2}

    assert not workspace.run().warnings
    pool, panel = (
        archive.load(state_file(workspace)).issuer.champion.pool,
        panel_of(workspace.table("actuals")),
    )
    assert np.isfinite(pool.predict(panel, np.array([panel.cutoff]), np.array([1]))).all()


def warn(text):
    logging.getLogger("paxcast.models").warning(text)
    return text.upper()


def test_a_warning_in_a_worker_process_reaches_the_run():
    warnings = []
    with multiprocessing.get_context("fork").Pool(1) as workers, collecting_warnings(warnings):
        results = list(runners._with_logs(partial(workers.imap, call), [partial(warn, "no fit")]))
    assert (results, warnings) == (["NO FIT"], ["no fit"])
