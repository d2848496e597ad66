"""What each release stored still opens. tests/data/formats/sample.py writes the samples."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import paxcast
from paxcast.data.state import storable
from paxcast.data.store.schema import QUANTILE_COLUMNS
from tests.flows.operating import LAST

SAMPLES = sorted((Path(__file__).parents[1] / "data" / "formats").glob("workspace-*.zip"))
assert SAMPLES


@pytest.fixture(params=SAMPLES, ids=lambda file: file.stem)
def home(request, tmp_path):
    return paxcast.Workspace.restore(request.param, tmp_path / request.param.stem).folder


def assert_exports_as_it_did(workspace, file, rows=None):
    then = pd.read_parquet(file)
    workspace.export(file.stem, workspace.folder / "now.parquet")
    now = pd.read_parquet(workspace.folder / "now.parquet")[:rows]
    then, now = (
        frame[then.columns].sort_values(list(then.columns), ignore_index=True) for frame in (then, now)
    )
    pd.testing.assert_frame_equal(now, then, rtol=1e-5, obj=file.stem)


def test_its_tables_export_as_they_did_and_it_runs_another_night(home):
    for name in ("guests", "fares"):
        workspace, expected = paxcast.Workspace(home, name), home / "expected" / name
        for file in expected.iterdir():
            assert_exports_as_it_did(workspace, file)
        issued = len(workspace.table("forecasts"))
        champion = workspace.status()["datasets"][name]["model_version"]
        if name == "fares":
            workspace.rollback()
            assert workspace.status()["datasets"][name]["model_version"] < champion

        workspace.run()
        tonight = workspace.table("forecasts", LAST)
        assert np.isfinite(tonight[list(QUANTILE_COLUMNS)]).all(axis=None)
        assert not workspace.status()["datasets"][name]["undelivered"]
        assert_exports_as_it_did(workspace, expected / "forecasts.parquet", issued)
        if name == "guests":
            # A champion from before the structural member gives way to a new first fit. No score is lost.
            scored = workspace.table("scores").query("ds == @LAST")
            assert sorted(set(scored["lead"])) == [1, 2, 3]
            reason = workspace.table("models").query("role == 'forecaster'")["reason"].iloc[-1]
            changes = {"0.1.0": "the pool gained the structural member"}
            changes |= dict.fromkeys(("0.2.0", "0.3.0"), "the pool changed")
            change = changes.get(home.name.removeprefix("workspace-"))
            assert reason == (change or "first fit")
            assert set(tonight["model_version"]) == {champion + bool(change)}


def test_every_class_that_it_could_hold_takes_the_fields_it_had(home):
    import paxcast.flows.engine.state  # noqa: F401  It defines every stored class.

    for name, had in json.loads((home / "expected" / "fields.json").read_text()).items():
        fields = dataclasses.fields(storable.CLASSES[name])
        required = {f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING}
        fits = required <= set(had) <= {f.name for f in fields}
        assert fits or name in storable._UPGRADES, f"{name} changed; see paxcast.data.state.storable.stored"
