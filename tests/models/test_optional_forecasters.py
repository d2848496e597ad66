import io
import os
from dataclasses import replace

import numpy as np
import pytest

from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state import archive
from paxcast.data.vintages import Vintages
from paxcast.models.forecasters.registry import forecaster
from paxcast.models.forecasters.time_limit import isolated, limit

START, LEADS = 18_000, np.arange(1, 8)
WEEK = np.array([0, 0.1, 0.2, 0, 0.5, 0.6, -0.3])


def panel_of(log):
    return Panel(np.array([f"s{at}" for at in range(len(log))], dtype=object), START, np.expm1(log))


def weekly(series=1, days=190):
    return 5 + WEEK[np.arange(days) % 7] + np.random.default_rng(0).normal(0, 0.03, (series, days))


def tonight(name, panel, **arguments):
    return forecaster(name, arguments).fit(panel, 7, 0).predict(panel, np.array([panel.cutoff]), LEADS)[:, 0]


@pytest.mark.parametrize("name", ["arima", "tbats", "nn", "statsforecast:AutoTheta"])
def test_it_learns_the_week_and_serves_a_hundred_origins_from_their_own_past(name):
    log = weekly()
    log[0, [40, 150]] = np.nan
    panel, origins, file = panel_of(log), START + np.arange(83, 183), io.BytesIO()
    archive.save(forecaster(name).fit(panel.until(origins[0]), 7, 0), file)
    file.seek(0)
    model = archive.load(file)
    made = model.predict(panel, origins, LEADS)
    assert np.abs(made - 5 - WEEK[(origins[:, None] + LEADS - START) % 7]).mean() < 0.06
    alone = model.predict(panel.until(origins[45]), origins[45:46], LEADS)
    np.testing.assert_allclose(alone[:, 0], made[:, 45], rtol=1e-9)


@pytest.mark.filterwarnings("ignore")
def test_arima_agrees_with_statsforecast_on_a_drifting_series():
    from statsforecast.models import AutoARIMA

    log = 3 + np.cumsum(np.random.default_rng(1).normal(0.02, 0.02, (1, 120)), axis=1)
    theirs = AutoARIMA(max_p=3, max_q=3, approximation=True).fit(log[0]).predict(7)["mean"]
    np.testing.assert_allclose(tonight("arima", replace(panel_of(log), season=1))[0], theirs, atol=0.01)


def test_a_call_that_hangs_raises_or_crashes_costs_only_itself(caplog):
    # One call into C, which neither a signal handler nor a thread could interrupt.
    spin = f"from {limit.__module__} import limit\nwith limit(0.2): sum(range(10**15))"
    assert isolated("hanging", exec, spin, {}) is None
    assert isolated("sound", int, "6") == 6
    assert isolated("raising", int, "x") is None
    assert isolated("printing", print, "noise") is None
    assert isolated("crashing", os._exit, 1) is None
    # Prefect's threads may still be logging about a server that an earlier test killed.
    own = [record for record in caplog.records if record.name.startswith("paxcast")]
    assert [record.args[0] for record in own] == ["hanging", "raising", "crashing"]


def test_a_fit_past_its_time_limit_loses_that_series_only():
    log = weekly(2)
    log[1] = 4
    made = tonight("tbats", panel_of(log), seconds=0.001)
    assert np.isnan(made[0]).all()
    np.testing.assert_allclose(made[1], 4, atol=1e-4)


def test_a_model_that_throws_loses_that_series_only():
    log = weekly(3)
    log[0, ::3], log[2, :-5] = 0, np.nan
    made = tonight("statsforecast:AutoETS", panel_of(log), model="MNN")
    assert np.isnan(made).all(axis=1).tolist() == [True, False, True]


def test_a_model_without_forward_sees_the_latest_day():
    log = weekly()
    made = tonight("statsforecast:WindowAverage", panel_of(log), window_size=2)
    np.testing.assert_allclose(made, log[0, -2:].mean(), rtol=1e-6)


def test_a_named_model_keeps_to_the_training_days_that_a_policy_chose():
    log = weekly(days=500)
    log[0, :100] -= 2
    training, origin = log.copy(), np.array([START + 499])
    training[0, :20] = training[0, 450:] = np.nan
    log[0, 450:] += 2

    def forecast(name, **arguments):
        model = replace(forecaster(name, arguments), fit_days=500).fit(panel_of(training), 7, 0)
        return model.predict(panel_of(log), origin, LEADS)[0, 0]

    np.testing.assert_allclose(forecast("statsforecast:HistoricAverage"), log[0, 20:].mean(), rtol=1e-6)
    mean_alone = forecast("statsforecast:ARIMA", order=(0, 0, 0), season_length=1)
    np.testing.assert_allclose(mean_alone, log[0, 20:450].mean(), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("statsforecast:Prophet", {}, "It has: .*AutoCES"),
        ("statsforecast:WindowAverage", {}, "window_size"),
        ("statsforecast:Naive", {"refit_days": 0}, "refit_days"),
        ("arima", {"seconds": "soon"}, "seconds"),
        ("outside:mine", {"a": 1}, "no arguments"),
    ],
)
def test_mistakes_in_the_settings_are_named(name, arguments, message):
    with pytest.raises(PaxcastError, match=message):
        forecaster(name, arguments)


def test_the_random_walk_steps_over_gaps():
    panel = panel_of(np.array([[np.nan, 1, 2, 3, np.nan]]))
    np.testing.assert_allclose(tonight("rwf", panel)[0], 3)
    np.testing.assert_allclose(tonight("rwf", panel, drift=True)[0], 4 + LEADS)


def test_an_outside_forecast_counts_only_from_its_own_cutoff():
    days, cutoffs = np.full(2, START + 12), START + np.array([9, 11])
    made = Vintages.of(2, np.zeros(2, dtype=int), days, cutoffs, np.array([[100.0], [200.0]]), np.nan)
    panel = replace(panel_of(weekly(2)), outside={"mine": made})
    origins = START + np.arange(8, 12)
    out = np.expm1(forecaster("outside:mine").predict(panel, origins, LEADS))
    np.testing.assert_allclose(out[0, np.arange(4), 3 - np.arange(4)], [np.nan, 100, 100, 200])
    assert np.isfinite(out).sum() == 3
    assert np.isnan(forecaster("outside:other").predict(panel, origins, LEADS)).all()
