"""What always holds of a night, checked in memory. The workspace's tests check it on disk."""

import io
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from paxcast.data.days import to_date
from paxcast.data.panel import Panel
from paxcast.data.state import archive
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.flows.engine.replay import replay
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.forecasters.naive import SeasonalNaive
from paxcast.models.forecasters.registry import FORECASTERS
from tests.fleets import START, fleet, scaled, with_bookings
from tests.flows.nights import forecasts, run_night, settings

QUANTILES = list(QUANTILE_COLUMNS)
LIGHT = {"pool": ["ses", "seasonal_naive", "smooth_medium"]}
FIRST, COLLAPSE, LAST = START + 250, START + 262, START + 285


@pytest.fixture(scope="module")
def panel():
    """A collapse, a series that opens late and one that misses days."""
    panel = with_bookings(scaled(fleet(series=6, country="GB"), COLLAPSE, 0.35))
    panel.y[0, : FIRST - START + 5] = np.nan
    panel.y[1, ::11] = np.nan
    return panel


@pytest.fixture(scope="module")
def whole(panel):
    return replay(panel, FIRST, LAST, DatasetSettings(kind="bookings", horizon=7))


def assert_same_records(tables, others, last):
    """Compare all that was alarmed, predicted and done up to a night."""
    for name in ("alarms", "actions", "evidence", "predicted_errors"):
        ours, theirs = (each[name].to_pandas() for each in (tables, others))
        ours, theirs = (rows[rows.cutoff <= to_date(last)] for rows in (ours, theirs))
        assert len(ours), name
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, obj=name)


def test_the_collapse_is_noticed_and_answered(whole):
    alarms, actions = (whole.tables[name].to_pandas() for name in ("alarms", "actions"))
    drifts = alarms[alarms.kind == "drift"]
    assert to_date(COLLAPSE) <= drifts.cutoff.min() <= to_date(COLLAPSE + 4)
    assert actions[actions.action == "recalibrate"].cutoff.min() == drifts.cutoff.min()


def test_changing_the_future_changes_nothing(panel, whole):
    cutoff = COLLAPSE + 8
    y = panel.y.copy()
    y[:, cutoff - START + 1 :] *= 50
    later = np.where(panel.bookings.as_of[:, None] > cutoff, 7.0, 1.0)
    other = replace(panel, y=y, bookings=replace(panel.bookings, values=panel.bookings.values * later))
    changed = replay(other, FIRST, cutoff + 1, whole.settings)
    ours, theirs = (forecasts(result).set_index("cutoff") for result in (whole, changed))
    pd.testing.assert_frame_equal(
        ours.loc[: to_date(cutoff)], theirs.loc[: to_date(cutoff)], check_exact=True
    )
    assert_same_records(changed.tables, whole.tables, cutoff)
    assert not ours.loc[to_date(cutoff + 1)].equals(theirs.loc[to_date(cutoff + 1)])


def test_nights_saved_one_at_a_time_equal_the_replay(panel, whole):
    state, rows, last = None, defaultdict(list), COLLAPSE + 8
    for cutoff, expected in zip(range(FIRST, last + 1), whole.issued, strict=False):
        night = run_night(state, panel.until(cutoff), whole.settings, rows)
        assert next(night.outcome.issued.tables()).equals(next(expected.tables()))
        file = io.BytesIO()
        archive.save(night.state, file)
        file.seek(0)
        state = archive.load(file)
    assert_same_records({name: pa.concat_tables(parts) for name, parts in rows.items()}, whole.tables, last)


def test_scores_are_of_the_forecasts_as_issued(whole):
    scores = whole.tables["scores"].to_pandas()
    both = scores.merge(forecasts(whole), on=["unique_id", "cutoff", "ds"], suffixes=("_scored", ""))
    assert len(both) == len(scores) > 1000
    np.testing.assert_allclose(both.q95_scored, both.q95, rtol=1e-6)
    miss = both.y.to_numpy()[:, None] - both[QUANTILES].to_numpy()
    levels = np.arange(5, 100, 5) / 100
    np.testing.assert_allclose(
        both.crps, 2 * np.maximum(levels * miss, (levels - 1) * miss).mean(1), atol=1e-3
    )


def test_a_late_actual_is_scored_once_when_it_comes():
    panel, chosen = fleet(), settings(forecast=LIGHT)
    state, scored = None, []
    for cutoff in range(FIRST, FIRST + 6):
        known = panel.until(cutoff)
        y = known.y.copy()
        y[0, -2:] = np.nan
        night = run_night(state, replace(known, y=y), chosen)
        state = night.state
        scored += [table.to_pandas() for name, table in night.outcome.tables() if name == "scores"]
    late = pd.concat(scored).query("unique_id == 'route 000' and lead == 1")
    assert late.ds.tolist() == [to_date(FIRST + ahead) for ahead in (1, 2, 3)]


@pytest.fixture(scope="module")
def awkward():
    base = fleet(series=4, days=200)
    tails = {
        "a one": [40],
        "b five": [50, 40, 30, 20, 10],
        "c twenty-three": base.y[0, :23],
        "d constant": [1234] * 30,
        "e sparse": [0, 0, 3, 0, 0, 0, 1, 0] * 20,
        "f closing": np.linspace(400, 0, 60).round(),
        "g zero": [0] * 90,
    }
    y = [
        np.pad(np.array(tail, float), (200 - len(tail), 0), constant_values=np.nan) for tail in tails.values()
    ]
    panel = Panel(np.array([*tails, *base.ids], dtype=object), START, np.vstack([*y, base.y]))
    result = replay(panel, panel.cutoff - 2, panel.cutoff, DatasetSettings(horizon=14))
    assert "d constant" not in result.tables["alarms"]["unique_id"].to_pylist()
    return next(result.issued[-1].tables()).to_pandas().set_index("unique_id")


def test_every_awkward_series_gets_sound_quantiles(awkward):
    quantiles = awkward[QUANTILES].to_numpy()
    assert awkward.index.nunique() == 11
    assert np.isfinite(quantiles).all() and (quantiles >= 0).all() and (np.diff(quantiles) >= 0).all()


@pytest.mark.parametrize("name", ["a one", "b five", "c twenty-three"])
def test_a_short_series_gets_a_named_fallback_and_a_borrowed_spread(awkward, name):
    rows = awkward.loc[name]
    assert set(rows.model) == {"recent_median"}
    assert rows.note.str.contains("too few for the pool; spread borrowed from the fleet").all()
    assert (rows.q95 > 1.1 * rows.q05).all()
    assert awkward.loc["route 000"].note.isna().all()


def test_a_constant_series_gets_its_value(awkward):
    assert (awkward.loc["d constant"].forecast == 1234).all()
    assert (awkward.loc["g zero"].forecast == 0).all()


def test_a_sparse_series_covers_its_zeros_and_allows_for_its_counts(awkward):
    assert (awkward.loc["e sparse"].q05 == 0).all()
    assert awkward.loc["e sparse"].q95.max() >= 1


@dataclass
class Faulty(SeasonalNaive):
    """Throws for one series, and gives nonsense for two more."""

    def predict(self, panel, origins, leads):
        if "route 000" in panel.ids:
            raise RuntimeError("no")
        made = super().predict(panel, origins, leads)
        made[panel.ids == "route 001"] = np.log1p(1e12)
        made[panel.ids == "route 002"] = np.nan
        return made


def test_one_bad_series_never_stops_the_others(monkeypatch):
    monkeypatch.setitem(FORECASTERS, "faulty", Faulty)
    made = forecasts(replay(fleet(), FIRST, FIRST, settings(forecast={"pool": ["faulty"]})))
    by_series = made.groupby("unique_id").first()
    assert by_series.model.tolist() == ["recent_median"] * 3 + ["combination"]
    assert by_series.note[:3].str.contains("no pool member gave a forecast").all()
    assert made.q95.max() < 1e4


def test_a_faulty_member_does_not_enter_the_combination(monkeypatch):
    monkeypatch.setitem(FORECASTERS, "faulty", Faulty)
    pools = (["smooth_medium"], ["smooth_medium", "faulty"])
    without, mixed = (replay(fleet(), FIRST, FIRST, settings(forecast={"pool": pool})) for pool in pools)
    np.testing.assert_allclose(
        *(result.issued[0].distribution.point[:3] for result in (without, mixed)), rtol=1e-4
    )


@pytest.mark.parametrize(
    "calibration",
    [
        *(
            {"method": name}
            for name in ("pooled", "split", "split-normalised", "tracking", "tracking-decaying")
        ),
        *({"protection": name} for name in ("simple-jumper", "mean-jumper", "sleeping")),
    ],
    ids=str,
)
def test_every_calibration_covers_nine_in_ten(calibration):
    chosen = settings(forecast=LIGHT, calibration=calibration, policy={"name": "never"}, horizon=3)
    scores = replay(fleet(series=30), FIRST, FIRST + 40, chosen).tables["scores"].to_pandas()
    assert scores.y.between(scores.q05, scores.q95).mean() == pytest.approx(0.9, abs=0.03)


def test_the_chance_over_capacity_agrees_with_the_quantiles():
    chosen = settings(forecast=LIGHT, horizon=30)
    first = forecasts(replay(fleet(), FIRST, FIRST, chosen))
    limited = chosen.model_copy(update={"capacity": {"route 000": float(first.q80[17])}})
    made = forecasts(replay(fleet(), FIRST, FIRST, limited))
    assert made.p_over_capacity[17] == pytest.approx(0.2, abs=1e-3)
    assert made.p_over_capacity[made.unique_id != "route 000"].isna().all()


def test_changed_settings_are_taken_up():
    panel = fleet()
    state = run_night(None, panel.until(FIRST), settings(forecast=LIGHT)).state
    learned = state.issuer.combination.count[..., 2].copy()
    night = run_night(state, panel.until(FIRST + 1), settings(forecast={"pool": ["smooth_medium", "theta"]}))
    assert night.outcome.version.reason == "the pool changed"
    np.testing.assert_array_equal(night.state.issuer.combination.count[..., 0], learned + 1)
    night = run_night(night.state, panel.until(FIRST + 2), settings(forecast=LIGHT, horizon=20))
    assert (night.outcome.issued.version, len(night.outcome.issued.distribution.leads)) == (3, 20)
