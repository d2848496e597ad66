"""The pretrained member, on the smallest of its family."""

import shutil
from dataclasses import replace
from importlib.util import find_spec

import mlflow
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import paxcast
from paxcast.cli.main import app
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.flows.engine.replay import replay
from paxcast.models.forecasters import pretrained
from paxcast.models.forecasters.registry import forecaster
from tests.fleets import fleet, scaled, with_bookings
from tests.flows.nights import forecasts, run_night, settings
from tests.flows.operating import FORECASTER, registry
from tests.flows.test_own_model import table_of

TINY = "amazon/chronos-bolt-tiny"
POOL = ["smooth_slow", "seasonal_naive"]
PANEL = fleet(series=4, days=100)


@pytest.fixture(scope="module")
def weights(require):
    require(find_spec("chronos"), "needs the chronos extra")
    try:
        return pretrained._downloaded(TINY, "main")
    except OSError:
        require(False, f"needs {TINY} from the Hugging Face hub")


def with_chronos(**arguments):
    return {"pool": POOL, "extra": ["chronos"], "arguments": {"chronos": {"model": TINY} | arguments}}


def test_nights_through_the_command_equal_a_replay_and_keep_their_revision(weights, tmp_path, monkeypatch):
    chosen = {"horizon": 7, "forecast": with_chronos(), "errors": {"predictor": "recent"}}
    workspace, table = paxcast.Workspace.create(tmp_path, **chosen), table_of(PANEL)
    with (tmp_path / "paxcast.toml").open("a") as file:
        file.write("[server]\nrecord_runs = false\n")
    workspace.ingest(table)
    first, last = to_date(PANEL.cutoff - 1), to_date(PANEL.cutoff)
    replayed = paxcast.replay(table, first, last, **chosen).table("forecasts")

    asked, download = [], pretrained._downloaded
    monkeypatch.setattr(pretrained, "_downloaded", lambda *given: asked.append(given[1]) or download(*given))
    for day in (first, last):
        asked.clear()
        result = CliRunner().invoke(app, ["run", "--home", str(tmp_path), "--as-of", str(day)])
        assert result.exit_code == 0 and "no forecast" not in result.output, result.output
    assert set(asked) == {weights.name}
    published = workspace.table("forecasts")
    pd.testing.assert_frame_equal(published, replayed)
    assert "chronos" in set(workspace.table("predicted_errors")["model"])

    client = registry(workspace)
    version = client.get_model_version_by_alias(FORECASTER, "champion")
    assert version.tags["chronos.revision"] == f"{TINY}@{weights.name}"
    folder = client.download_artifacts(version.run_id, "model")
    assert "chronos-forecasting==" in (tmp_path / folder / "requirements.txt").read_text()
    served = mlflow.pyfunc.load_model(folder).predict(table[table["ds"] <= str(first)])
    np.testing.assert_allclose(served[["q05", "q50"]], published[["q05", "q50"]][: len(served)], rtol=1e-5)


def test_the_budget_goes_to_the_largest_series_and_leaves_the_others_as_they_were(weights):
    night = run_night(None, PANEL, settings(forecast=with_chronos(series=2)))
    plain = run_night(None, PANEL, settings(forecast={"pool": POOL}))
    largest = PANEL.y.mean(axis=1) > np.median(PANEL.y.mean(axis=1))
    assert (np.isfinite(night.members[..., -1]).all(axis=1) == largest).all()
    assert np.abs(night.members[largest, :, -1] - night.members[largest, :, 0]).mean() < 0.1
    points = [each.outcome.issued.distribution.point for each in (night, plain)]
    assert (np.isclose(*points, rtol=1e-4).all(axis=1) == ~largest).all()
    shard = forecaster("chronos", {"model": TINY, "series": 2}).located(weights, None)
    assert np.isfinite(shard.quantiles(replace(PANEL, shards=2), 1).values).all(axis=(1, 2)).sum() == 1


def test_without_its_weights_a_night_says_so_once_and_a_later_one_takes_them_up(weights, tmp_path, caplog):
    chosen = settings(forecast=with_chronos(model="./weights") | {"folder": tmp_path})
    night = run_night(None, PANEL.until(PANEL.cutoff - 1), chosen)
    [message] = [record.getMessage() for record in caplog.records if record.name.startswith("paxcast")]
    assert message.startswith("chronos gave no forecast: the weights of ./weights cannot be had")
    plain = replay(PANEL, PANEL.cutoff - 1, PANEL.cutoff - 1, settings(forecast={"pool": POOL}))
    np.testing.assert_allclose(
        night.outcome.issued.distribution.quantiles()[..., 0].ravel(), forecasts(plain)["q05"], rtol=1e-3
    )

    shutil.copytree(weights, tmp_path / "weights")
    night = run_night(night.state, PANEL, chosen)
    assert night.outcome.version.reason == "chronos changed" and np.isfinite(night.members).all()


def test_covariates_reach_a_model_that_takes_them_and_hold_nothing_from_after_the_cutoff(weights, tmp_path):
    import torch
    from chronos import Chronos2Model
    from chronos.chronos2.config import Chronos2CoreConfig

    # Chronos-2's architecture with a few random weights, which any change of its input moves.
    patches = {
        "input_patch_size": 8,
        "input_patch_stride": 8,
        "output_patch_size": 8,
        "use_reg_token": True,
    }
    config = Chronos2CoreConfig(
        d_model=16, d_kv=4, d_ff=16, num_layers=1, num_heads=2, initializer_factor=1.0
    )
    config.chronos_config = {"context_length": 128, "quantiles": [n / 10 for n in range(1, 10)], **patches}
    config.chronos_pipeline_class = "Chronos2Pipeline"
    torch.manual_seed(0)
    Chronos2Model(config).save_pretrained(tmp_path)
    member, cutoff = forecaster("chronos", {"model": "."}).located(tmp_path, None), PANEL.cutoff - 40

    def answer(panel, fares=0.0):
        known = {"fare": np.tile(np.arange(100) % 5 + fares * (np.arange(100) > 59), (4, 1))}
        return member.quantiles(replace(panel, known=known).until(cutoff), 7).values

    usual = answer(with_bookings(PANEL))
    assert np.isfinite(usual).all()
    np.testing.assert_array_equal(answer(with_bookings(scaled(PANEL, cutoff + 30, 3))), usual)
    assert not np.allclose(answer(with_bookings(scaled(PANEL, cutoff + 1, 3))), usual)
    assert not np.allclose(answer(with_bookings(PANEL), fares=9.0), usual)


def test_only_bookings_made_by_the_cutoff_are_covariates():
    panel = with_bookings(PANEL).until(PANEL.cutoff - 20)
    found = pretrained._on_hand(panel, panel.cutoff + np.arange(1, 11), 10)
    assert [np.isfinite(values[0]).sum() for values in found.values()] == [3, 7, 10]


def test_mistakes_in_its_settings_are_named(monkeypatch, tmp_path):
    with pytest.raises(PaxcastError, match="series must be a whole number from 1 up"):
        forecaster("chronos", {"series": 0})
    with pytest.raises(PaxcastError, match="and no budget"):
        forecaster("chronos", {"budget": 5})
    monkeypatch.setattr(pretrained, "find_spec", lambda name: None)
    with pytest.raises(PaxcastError, match=r"paxcast\[chronos\]"):
        forecaster("chronos").located(tmp_path, None)
