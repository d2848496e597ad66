"""A user's function as a pool member: from Python, from paxcast.toml, in shards and in MLflow."""

import re
import shutil
import sys
import threading
import time
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import paxcast
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.flows.engine.replay import replay
from paxcast.models.distribution import mean_of
from paxcast.models.issuing.pool import Pool
from tests.fleets import fleet, scaled
from tests.flows.nights import forecasts, run_night, settings
from tests.flows.operating import FORECASTER, registry

POOL = ["smooth_slow", "seasonal_naive"]
WHOLE = fleet(series=3, days=100, noise=0.2)
PANEL = WHOLE.until(WHOLE.cutoff - 14)
COMING = WHOLE.y[:, -14:-7]


def table_of(panel):
    days = pd.date_range(to_date(panel.start), to_date(panel.cutoff))
    index = pd.MultiIndex.from_product([panel.ids, days], names=["unique_id", "ds"])
    return pd.DataFrame({"y": panel.y.ravel()}, index).reset_index()


def insider(factor=1.0, noise=0.02, claims=None):
    """Make a model that nearly knows the actuals. It is a closure, as a notebook's function would be."""
    truth = table_of(WHOLE)
    truth["forecast"] = factor * truth["y"] * np.random.default_rng(0).lognormal(0, noise, len(truth))
    for percent in (10, 90) if claims is not None else ():
        truth[f"q{percent}"] = truth["forecast"] * np.exp(claims * norm.ppf(percent / 100))
    return lambda history, horizon: truth[truth["ds"] > history["ds"].max()]


def night_with(*models, pool=POOL, panel=PANEL, **arguments):
    forecast = {"pool": [*pool, *models], "arguments": dict.fromkeys(models, arguments)}
    return run_night(None, panel, settings(forecast=forecast))


def bands(night):
    return np.moveaxis(night.outcome.issued.distribution.quantiles([0.05, 0.5, 0.95]), -1, 0)


@pytest.fixture(scope="module")
def without():
    return bands(night_with())


@pytest.mark.parametrize("claims", [None, 0.02, 0.0, 1.0], ids=["none", "right", "too narrow", "too wide"])
def test_the_best_model_carries_the_first_forecast_with_bands_that_suit_it_whatever_it_claims(
    claims, without
):
    night = night_with(insider(claims=claims))
    low, median, high = bands(night)
    assert np.abs(np.log(median / COMING)).mean() < 0.03 < 0.1 < np.abs(np.log(without[1] / COMING)).mean()
    assert ((low <= COMING) & (high >= COMING)).mean() > 0.75
    assert np.log(high / low).mean() < 0.4 * np.log(without[2] / without[0]).mean()
    assert night.state.issuer.weights()[..., -1].min() > 0.9
    predicted = night.state.errors.latest
    assert (predicted.mean[:, -2] < 0.3 * predicted.mean[:, 0]).all()


@pytest.mark.parametrize("factor", [0.0, 3.0, 1e6])
def test_a_bad_model_changes_nothing(factor, without):
    np.testing.assert_allclose(bands(night_with(insider(factor))), without, rtol=0.03)


def test_it_is_blended_at_a_horizon_with_untracked_leads():
    chosen = settings(horizon=21, forecast={"pool": POOL, "extra": [insider(claims=0.02)]})
    _, median, _ = bands(run_night(None, WHOLE.until(WHOLE.cutoff - 21), chosen))
    assert np.abs(np.log(median / WHOLE.y[:, -21:])).mean() < 0.05


def test_a_model_alone_is_the_forecast():
    night = night_with(insider(1.3), pool=[])
    np.testing.assert_allclose(night.outcome.issued.distribution.point, 1.3 * COMING, rtol=0.08)


def test_a_model_that_goes_bad_loses_its_share_within_days():
    good, bad, turn = insider(), insider(0.3), pd.Timestamp(to_date(PANEL.cutoff))

    def fickle(history, horizon):
        return (good if history["ds"].max() < turn else bad)(history, horizon)

    chosen, state = settings(forecast={"pool": POOL, "extra": [fickle]}), None
    for day in range(PANEL.cutoff, PANEL.cutoff + 6):
        state = run_night(state, WHOLE.until(day), chosen).state
    assert state.issuer.weights()[..., -1].max() < 0.25


def test_quantiles_shape_the_published_distribution_and_the_limits_hold(without):
    def skewed(history, horizon, top):
        made = history.groupby("unique_id").tail(7).assign(ds=lambda t: t["ds"] + pd.Timedelta(days=7))
        return made.assign(forecast=made["y"], q05=0.95 * made["y"], q95=top * made["y"])

    night = night_with(skewed, top=2.0, warm_up=0)
    low, median, high = bands(night)
    skew = [np.log(top * bottom / middle**2).mean() for bottom, middle, top in ((low, median, high), without)]
    assert skew[0] > skew[1] + 0.08
    distribution = night.outcome.issued.distribution
    fine = distribution.quantiles(np.arange(0.005, 1, 0.01))
    np.testing.assert_allclose(mean_of(distribution), fine.mean(axis=-1), rtol=0.02)
    np.testing.assert_allclose(distribution.cdf(high), 0.95, atol=1e-3)

    wild = night_with(skewed, top=90.0, warm_up=0).outcome.issued.distribution
    assert (wild.quantiles([0.9999]).max(axis=(1, 2)) <= 4 * PANEL.y.max(axis=1) + 3).all()


def test_it_sees_every_day_up_to_the_cutoff_and_no_later_actual(tmp_path):
    def spy(history, horizon, future):
        pd.to_pickle((history, future), tmp_path / f"{history['ds'].max():%F}")
        return future.assign(forecast=500.0)

    y = WHOLE.y.copy()
    y[0, :10] = y[1, -20] = np.nan
    panel = replace(WHOLE, y=y, known={"fare": np.tile(np.arange(100.0), (3, 1))})
    chosen = settings(forecast={"pool": POOL, "extra": [spy]})
    made = [
        forecasts(replay(each, PANEL.cutoff, PANEL.cutoff, chosen))
        for each in (panel, scaled(panel, PANEL.cutoff + 1, 3))
    ]
    pd.testing.assert_frame_equal(*made)
    seen = sorted(tmp_path.iterdir())
    assert len(seen) == 5 and seen[-1].name == str(to_date(PANEL.cutoff))
    history, future = pd.read_pickle(seen[-1])
    assert list(history) == ["unique_id", "ds", "y", "fare"] and list(future) == ["unique_id", "ds", "fare"]
    assert history.groupby("unique_id")["y"].count().tolist() == [76, 86, 86]
    assert history["y"].tail(86).tolist() == PANEL.y[2].tolist()
    assert future["fare"].tolist() == 3 * list(range(86, 93))


def changed(change):
    sound = insider()
    return lambda history, horizon: change(sound(history, horizon))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda history, horizon: 1 / 0, "ZeroDivisionError: division by zero (line "),
        (lambda history, horizon: sys.exit("no licence"), "no licence"),
        (lambda history: history, "takes 1 positional argument"),
        (lambda history, horizon: [1, 2], "returned a list"),
        (lambda history, horizon: history, "no column forecast"),
        (lambda history, horizon: history.assign(forecast=1), "no row for the 7 days after"),
        (changed(lambda made: made.assign(unique_id="other")), "no row for any series"),
        (changed(lambda made: made.assign(forecast="many")), "forecasts numbers"),
        (changed(lambda made: pd.concat([made, made])), "several rows"),
        (changed(lambda made: made.head(2).assign(forecast=np.inf)), "left out some series or days"),
    ],
)
def test_a_faulty_model_is_named_with_its_cause_and_the_night_goes_on(model, cause, without, caplog):
    np.testing.assert_allclose(bands(night_with(model, warm_up=0)), without, rtol=1e-3)
    [message] = [record.getMessage() for record in caplog.records if record.name.startswith("paxcast")]
    assert message.startswith("python:tests.flows.test_own_model:<lambda>") and cause in message


def test_a_model_that_hangs_holds_up_the_warm_up_only_once(without, caplog):
    night = night_with(partial(lambda *_: time.sleep(1000)), seconds=0.05)
    np.testing.assert_allclose(bands(night), without, rtol=1e-3)
    assert caplog.text.count("passed its time limit") == 2


def test_shards_carry_a_function_that_has_no_name_to_import():
    def last_week(history, horizon):
        made = history.groupby("unique_id").tail(7)
        return made.assign(ds=made["ds"] + pd.Timedelta(days=7), forecast=made["y"])

    panel = fleet(series=130, days=45)
    forecast = {"pool": [last_week], "shard_series": 100, "arguments": {last_week: {"warm_up": 0}}}
    result = replay(panel, panel.cutoff - 1, panel.cutoff, settings(forecast=forecast))
    np.testing.assert_allclose(result.last.distribution.point, panel.y[:, -7:], rtol=1e-3)


def test_mistakes_are_refused_before_any_work(tmp_path):
    with pytest.raises(
        PaxcastError, match=r"cannot import python:.*<lambda>. Define the function at the top"
    ):
        paxcast.Workspace.create(tmp_path, forecast={"extra": [lambda history, horizon: history]})
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="cannot be sent there"):
        settings(forecast={"extra": [partial(insider(), lock=threading.Lock())]})
    with pytest.raises(PaxcastError, match="python:module:function"):
        Pool.create(["python:models.py:trees"])
    with pytest.raises(PaxcastError, match="warm_up must be a whole number"):
        Pool.create(["python:a:b"], {"python:a:b": {"warm_up": -1}})


MODULE = """
import pandas as pd
from uplift import UPLIFT

def last_week(history, horizon, factor):
    made = history.groupby("unique_id").tail(7)
    return made.assign(ds=made["ds"] + pd.Timedelta(days=7), forecast=made["y"] * factor * UPLIFT)
"""


def test_a_workspace_finds_its_module_logs_it_and_follows_an_edit_and_a_move(tmp_path):
    name, home, table = "python:mine:last_week", tmp_path / "home", table_of(PANEL)
    forecast = {"pool": [name], "arguments": {name: {"factor": 0.5, "warm_up": 0}}}
    workspace = paxcast.Workspace.create(home, horizon=7, forecast=forecast, errors={"predictor": "recent"})
    (home / "mine.py").write_text(MODULE)
    (home / "uplift.py").write_text("UPLIFT = 2.2")
    workspace.ingest(table)
    first = to_date(PANEL.cutoff - 2)
    assert not workspace.run(first).warnings
    published, client = workspace.table("forecasts"), registry(workspace)
    np.testing.assert_allclose(published["forecast"], 1.1 * PANEL.y[:, -9:-2].ravel(), rtol=0.08)
    run = client.get_model_version_by_alias(FORECASTER, "champion").run_id
    shutil.copytree(client.download_artifacts(run, "model"), tmp_path / "model")
    assert len(client.get_run(run).data.params["python.mine.last_week.revision"]) == 16

    moved = paxcast.Workspace(home.rename(tmp_path / "moved"))
    served = mlflow.pyfunc.load_model(str(tmp_path / "model")).predict(table[table["ds"] <= str(first)])
    np.testing.assert_allclose(served[["q05", "forecast"]], published[["q05", "forecast"]], rtol=1e-5)
    assert moved.run(to_date(PANEL.cutoff - 1)).version == 1
    (moved.folder / "uplift.py").write_text("UPLIFT = 1.8")
    assert moved.run().version == 2
    np.testing.assert_allclose(
        moved.table("forecasts", "latest")["forecast"], 0.9 * PANEL.y[:, -7:].ravel(), rtol=0.08
    )


def test_the_guides_example(require, caplog):
    require(find_spec("mlforecast"), "needs mlforecast, which the dev extra has")
    page = (Path(__file__).parents[2] / "docs" / "guide" / "own-model.md").read_text(encoding="utf-8")
    notebook = {"__name__": "__main__"}
    for cell in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(cell.replace('"extra":', '"pool":'), notebook)
    assert not [record for record in caplog.records if record.name.startswith("paxcast")]
    assert notebook["forecasts"]["model"].tolist() == 21 * ["combination"]
