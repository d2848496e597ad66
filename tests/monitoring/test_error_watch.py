import copy
import io
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from paxcast.data.state import archive
from paxcast.data.state.axes import realign
from paxcast.models.error_predictors.registry import BASELINES
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.issuing.selection import Selection
from paxcast.monitoring.error_watch import ErrorWatch
from tests.models.audited import CANDIDATES, HORIZON, START, fleet, nights, paths_of, watched

SETTINGS, FLEET = ErrorSettings(), fleet()
TONIGHT = START + 200


@pytest.fixture(scope="module")
def _trained():
    return watched(FLEET, 200, SETTINGS, train=True)


@pytest.fixture
def watch(_trained):
    return copy.deepcopy(_trained)


def alarms_of(watch, predicted, settings=SETTINGS):
    selection = Selection.create(len(FLEET.ids), HORIZON, settings)
    return watch.alarms(FLEET.until(predicted.cutoff), predicted, selection, settings)


@pytest.mark.parametrize("horizon", [1, 3, 7, 14, 90])
def test_there_are_five_audits_to_a_horizon_and_each_ends_where_another_begins(horizon):
    audits = ErrorWatch.create(1, CANDIDATES, horizon, SETTINGS).audits
    nights = [day for day in range(START, START + horizon) if audits(day)]
    assert len(nights) == min(horizon, 5)
    assert all(audits(day + horizon) for day in nights)


@pytest.mark.parametrize("target", ["smape", "mase"])
def test_an_audit_is_scored_on_the_night_its_horizon_is_complete(target):
    settings = ErrorSettings(target=target)
    watch, panel = ErrorWatch.create(40, CANDIDATES, HORIZON, settings), FLEET.until(START + 50)
    predicted = watch.predict(panel, paths_of(panel), settings)
    assert "until a predictor is trained" in watch.note
    assert watch.settle(FLEET.until(START + 59), settings) is None
    assert watch.examples is None
    realised = watch.settle(FLEET.until(START + 60), settings)
    forecast, y = np.expm1(paths_of(panel)), FLEET.y[:, None, 51:61]
    naive = np.abs(panel.y[:, 7:] - panel.y[:, :-7]).mean(axis=1)[:, None, None]
    expected = np.abs(forecast - y) / ((forecast + y) / 2 if target == "smape" else naive)
    np.testing.assert_allclose(realised.actual, expected.mean(axis=-1), rtol=5e-3)
    np.testing.assert_array_equal(realised.predicted, predicted.mean)


def test_training_puts_a_better_predictor_live_and_compares_it_with_the_baselines(watch):
    training = watch.train(TONIGHT, SETTINGS, seed=0)
    assert training.live and watch.predictor.name == "boosted"
    assert list(training.metrics) == ["boosted", "consensus", "recent", "holdout"]
    assert training.metrics["boosted"]["rmse"] < training.metrics["recent"]["rmse"]
    assert watch.training_due(TONIGHT + 1) is None


def test_live_intervals_cover(watch):
    made, covered = {}, []
    for day in range(200, 330, 2):
        panel = FLEET.until(START + day)
        if (realised := watch.settle(panel, SETTINGS)).cutoff in made:
            then = made[realised.cutoff]
            covered.append((then.low <= realised.actual) & (realised.actual <= then.high))
        made[panel.cutoff] = watch.predict(panel, paths_of(panel), SETTINGS)
    assert np.mean(covered) == pytest.approx(0.9, abs=0.03)


def test_a_predictor_that_learned_the_wrong_thing_does_not_go_live():
    watch = watched(FLEET, 100, SETTINGS)
    early = watch.examples.cutoff < START + 70
    watch.examples.actual[early] *= 5
    training = watch.train(START + 100, SETTINGS, seed=0)
    assert not training.live and watch.predictor.name in BASELINES
    assert "because boosted had" in watch.note


def test_too_little_to_learn_from_keeps_the_baseline_and_says_so():
    watch = watched(fleet(series=1), 100, SETTINGS, train=True)
    training = watch.train(START + 100, SETTINGS, seed=0)
    assert (training.live, training.metrics, watch.predictor.name) == (False, {}, "consensus")
    assert "until a predictor is trained" in training.note


def test_before_any_training_a_fleet_that_has_calmed_down_is_not_judged_by_its_start():
    noise = np.random.default_rng(0).normal(size=FLEET.y.shape) * np.where(np.arange(330) < 45, 0.2, 0.05)
    predicted = watched(replace(FLEET, y=np.expm1(6 + noise)), 75, SETTINGS).latest
    true = 0.05 * np.sqrt(2 / np.pi)
    assert predicted.period_recent[:, -1].mean() > 1.5 * true
    assert predicted.mean[:, -1].mean() == pytest.approx(true, rel=0.3)


def test_a_shock_shows_in_the_predicted_error_within_days(watch):
    y = FLEET.y.copy()
    y[:, 200:] *= 0.2
    predicted = nights(watch, replace(FLEET, y=y), range(200, 203), SETTINGS)
    assert predicted.mean[:, -1].min() > 0.5


def test_a_single_series_is_learned_from_many_cutoffs():
    watch = watched(fleet(series=1, days=400), 400, SETTINGS, train=True)
    training = watch.train(START + 400, SETTINGS, seed=0)
    assert watch.predictor.name == "boosted"
    assert training.metrics["boosted"]["rmse"] < 0.9 * training.metrics["recent"]["rmse"]


def test_decay_is_noticed(watch):
    watch.trained_on, watch.trained_span = TONIGHT, 1000
    sound = copy.deepcopy(watch)
    watch.predictor = replace(
        watch.predictor, model=replace(watch.predictor.model, blend=3 * watch.predictor.model.blend)
    )
    for one in (watch, sound):
        nights(one, FLEET, range(200, 270), SETTINGS)
    assert "decayed" in watch.training_due(START + 270)
    assert sound.training_due(START + 270) is None


def test_changed_settings_are_taken_up(watch):
    nights(watch, FLEET, [200], ErrorSettings(predictor="holdout"), train=True)
    assert watch.predictor.name == "holdout"
    predicted = nights(watch, FLEET, [202], ErrorSettings(target="mase", periods=3))
    assert (predicted.target, predicted.period_mean.shape[2], watch.examples) == ("mase", 3, None)


def test_saving_every_night_changes_nothing(watch):
    stored = copy.deepcopy(watch)
    for day in range(200, 216):
        file = io.BytesIO()
        archive.save(stored, file)
        file.seek(0)
        stored = archive.load(file)
        nights(stored, FLEET, [day], SETTINGS)
    predicted = nights(watch, FLEET, range(200, 216), SETTINGS)
    np.testing.assert_array_equal(stored.latest.high, predicted.high)
    assert stored.train(START + 216, SETTINGS, 1) == watch.train(START + 216, SETTINGS, 1)


def test_the_pool_and_the_fleet_can_change_without_retraining(watch):
    panel = FLEET.until(TONIGHT)
    watch = realign(watch, "series", np.r_[-1, 1:40])
    watch = realign(watch, "member", np.array([0, -1, 2]))
    watch.candidates = ["steady", "new", "combination"]
    realised = watch.settle(panel, SETTINGS)
    assert np.isnan(realised.actual[0]).all() and np.isnan(realised.actual[:, 1]).all()
    assert np.isfinite(watch.predict(panel, paths_of(panel), SETTINGS).mean).all()
    nights(watch, FLEET, range(201, 220), SETTINGS)
    assert np.isfinite(watch.train(START + 220, SETTINGS, 0).metrics["boosted"]["rmse"])


def test_the_examples_are_bounded_and_keep_old_and_new(monkeypatch):
    monkeypatch.setattr("paxcast.monitoring.error_watch._MAX_EXAMPLES", 300)
    kept = watched(FLEET, 120, SETTINGS).examples
    assert len(kept) <= 330 and np.ptp(kept.cutoff) > 60


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("target", ["smape", "mase"])
def test_awkward_series_spoil_nothing(target):
    settings, y = ErrorSettings(target=target), FLEET.y.copy()
    y[0], y[1, 5:], y[2, ::2], y[3], y[4, ::3] = 0, np.nan, np.nan, 1e12, 0
    watch = ErrorWatch.create(40, CANDIDATES, HORIZON, settings)
    for day in range(4, 80, 2):
        panel = replace(FLEET, y=y).until(START + day)
        paths = paths_of(panel)
        paths[0, ::2], paths[5, 1], paths[6] = 0, np.nan, np.nan
        realised = watch.settle(panel, settings)
        predicted = watch.predict(panel, paths, settings)
        alarms_of(watch, predicted, settings)
        if watch.training_due(panel.cutoff):
            watch.train(panel.cutoff, settings, 0)
    assert np.isnan(predicted.mean[5, 1]) and np.isnan(predicted.mean[6]).all()
    assert np.isfinite(predicted.high[7:]).all()
    np.testing.assert_array_equal(realised.actual[0], [0, 2, 0] if target == "smape" else np.nan)


def test_an_alarm_needs_a_high_error_and_a_low_uncertainty(watch):
    calm = nights(watch, FLEET, [200], SETTINGS)
    mean, sd = np.full((2, *calm.mean.shape), 0.05)
    mean[[3, 4], -1], mean[5, 0], sd[4] = 0.9, 0.9, 0.9
    (alarm,) = alarms_of(watch, replace(calm, mean=mean, sd=sd))
    assert (alarm.unique_id, alarm.kind) == ("s03", "predicted_error")
    assert "sMAPE 0.90" in alarm.message
    absolute = ErrorSettings(alarm_bounds="absolute", alarm_level=0.8, alarm_uncertainty=1)
    assert [a.unique_id for a in alarms_of(watch, replace(calm, mean=mean, sd=sd), absolute)] == [
        "s03",
        "s04",
    ]


def test_a_forecast_gone_stale_is_alarmed_before_its_horizon_has_passed(watch):
    y = FLEET.y.copy()
    y[7, 200:] /= 3
    predicted = nights(watch, replace(FLEET, y=y), range(200, 207), SETTINGS)
    alarmed = [alarm.unique_id for alarm in alarms_of(watch, predicted)]
    assert "s07" in alarmed and len(alarmed) <= 3


def test_a_challenger_that_is_only_a_little_worse_does_not_go_live(watch):
    rmse = copy.deepcopy(watch).train(TONIGHT, SETTINGS, seed=0).metrics["boosted"]["rmse"]
    live, truth = watch.predictor.model, watch.examples.actual.mean(axis=-1)
    watch.examples = replace(watch.examples, issued=truth + 0.98 * rmse)
    assert not watch.train(TONIGHT, SETTINGS, seed=0).live
    assert watch.predictor.model is live


def test_a_network_reads_as_many_days_as_are_set_and_keeps_the_shorter_examples(watch, require):
    require(find_spec("torch"), "needs paxcast[deep]")
    settings, held = ErrorSettings(predictor="lenet", series_days=120), len(watch.examples)
    nights(watch, FLEET, range(200, 214), settings)
    history = watch.examples.cases.history
    assert watch.examples.cases.steps == (120, HORIZON)
    assert np.isnan(history[:held, :-56]).all() and np.isfinite(history[-40:]).all()
