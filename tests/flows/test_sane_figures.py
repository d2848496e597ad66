"""Whatever a fleet holds, no published figure is absurd, and no series suffers from its neighbours."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from paxcast.data.days import to_date
from paxcast.data.panel import Panel
from paxcast.data.state import archive
from paxcast.flows.engine.replay import replay
from paxcast.flows.results.tables import Choice, rebuild
from paxcast.flows.tracking.serving import predictor
from tests.fleets import START, WEEK
from tests.flows.nights import forecasts, run_night, settings

DAYS, HORIZON = 150, 14
POOL = {"pool": ["structural", "smooth_medium", "seasonal_naive"]}
FIGURES = ["q00.1", "q05", "forecast", "mean", "q95", "q99.9"]


def usual(rng, days, level=100.0, noise=0.1):
    return level * np.exp(WEEK[(START + np.arange(days)) % 7] / 2 + rng.normal(0, noise, days))


def last(y, days):
    return np.where(np.arange(len(y)) < len(y) - days, np.nan, y)


AWKWARD = {
    "constant": lambda rng, days: np.full(days, 240.0),
    "stepped": lambda rng, days: np.repeat(rng.choice([30.0, 120, 240], days), 25)[:days],
    "nearly constant": lambda rng, days: 500 + rng.normal(0, 0.01, days) + 400 * (rng.random(days) < 0.03),
    "sparse": lambda rng, days: np.where(rng.random(days) < 0.8, np.nan, usual(rng, days)).round(),
    "rare": lambda rng, days: 1.0 * rng.poisson(0.15, days),
    "lumpy": lambda rng, days: np.where(rng.random(days) < 0.9, 0, usual(rng, days, 12, 1)).round(),
    "zero": lambda rng, days: np.zeros(days),
    "near zero": lambda rng, days: usual(rng, days, 0.002),
    "one day": lambda rng, days: last(usual(rng, days), 1).round(),
    "young": lambda rng, days: last(usual(rng, days), 20).round(),
    "huge": lambda rng, days: usual(rng, days, 3e11).round(),
    "wild": lambda rng, days: usual(rng, days, 300, 1.2).round(),
    "growing": lambda rng, days: (usual(rng, days, 5, 0.02) * np.geomspace(1, 200, days)).round(),
}


def panel_of(kind, **series):
    ids = sorted(series)
    return Panel(np.array(ids, dtype=object), START, np.array([series[name] for name in ids]), kind)


def played(panel, nights=1, **given):
    chosen = settings(**{"kind": panel.kind, "horizon": HORIZON, "forecast": POOL, **given})
    return replay(panel, panel.cutoff - nights + 1, panel.cutoff, chosen)


def table(result, name="forecasts", **options):
    options = options or {"quantiles": [0.001, 0.999]}
    parts = rebuild(Choice.of(name, **options), result, [result.last.cutoff])
    return pd.concat(part.to_pandas() for part in parts).set_index("unique_id")


@pytest.mark.parametrize(("kind", "seed"), [("demand", 0), ("demand", 1), ("price", 2)])
def test_no_figure_of_an_awkward_fleet_is_absurd(kind, seed):
    rng = np.random.default_rng(seed)
    panel = panel_of(kind, **{name: make(rng, DAYS) for name, make in AWKWARD.items()})
    result, record = played(panel), pd.Series(np.nanmax(panel.y, axis=1), panel.ids)
    days, spare = table(result), 3 * (record >= 1) + 1e-9
    assert np.isfinite(days[FIGURES]).all(axis=None) and (days[FIGURES] >= 0).all(axis=None)
    assert days[FIGURES].drop(columns="mean").diff(axis=1).min(axis=None) >= 0
    highest = days.groupby("unique_id")[["mean", "q99.9"]].max()
    assert (highest["mean"] <= 1.5 * record + 0.1 * spare).all()
    limit = 6 * record + spare
    assert (highest["q99.9"] <= limit).all()
    assert (table(result, "paths", paths=200).groupby("unique_id")["y"].max() <= limit).all()
    weeks = table(result, "totals", period="week", quantiles=[0.999]).query("level == 'series'")
    assert (weeks.groupby("unique_id")["q99.9"].max() <= limit * (1 if kind == "price" else 7)).all()


@pytest.mark.parametrize(
    ("kind", "others"), [("demand", ["stepped", "nearly constant", "rare", "wild"]), ("price", ["constant"])]
)
def test_an_unrelated_series_moves_no_other_far(kind, others):
    rng = np.random.default_rng(0)
    own = usual(rng, DAYS, 800, 0.25).round()
    alone = table(played(panel_of(kind, own=own)))[["q05", "forecast", "mean", "q95"]]
    for names in [*([name] for name in others), AWKWARD]:
        fleet = panel_of(kind, own=own, **{name: AWKWARD[name](rng, DAYS) for name in names})
        beside = table(played(fleet)).loc["own", alone.columns]
        moved = np.abs(np.log(beside / alone)).max()
        assert moved[["forecast", "mean"]].max() < 0.15 and moved.max() < 0.35, names


@pytest.mark.parametrize("days", [1, 23, DAYS])
def test_a_price_is_forecast_alike_in_euros_and_in_cents(days):
    cents = last(np.round(170 * np.exp(np.random.default_rng(0).normal(0, 0.004, DAYS).cumsum())), days)
    in_cents, in_euros = (
        table(played(panel_of("price", fuel=y).until(START + DAYS - 1), min(days, 3)))[FIGURES]
        for y in (cents, cents / 100)
    )
    np.testing.assert_allclose(100 * in_euros, in_cents, rtol=1e-3)
    assert (np.abs(in_cents[["q05", "q95"]] / cents[-1] - 1) < 0.25).all(axis=None)
    assert (np.abs(in_cents["mean"] / cents[-1] - 1) < 0.05).all()


@pytest.mark.parametrize("free", [0, 0.5])
def test_a_few_free_nights_leave_a_rate_as_it_was(free):
    rng = np.random.default_rng(0)
    rate = np.where(rng.random(DAYS) < 0.05, free, usual(rng, DAYS))
    rate[-3:] = free
    assert table(played(panel_of("price", rate=rate)))["forecast"].between(75, 135).all()


def test_a_price_that_is_free_each_week_or_for_good_is_forecast_so():
    days = np.arange(DAYS)
    weekly, for_good = np.where(days % 7 == 0, 0.0, 4), np.where(days < DAYS - 21, 4, 0.0)
    made = table(played(panel_of("price", weekly=weekly, for_good=for_good)))["forecast"]
    np.testing.assert_allclose(made["weekly"], weekly[DAYS % 7 :][:HORIZON], atol=0.2)
    assert made["for_good"].max() < 0.4


def test_a_state_from_before_units_is_fitted_again_only_where_they_matter():
    for level, refitted in ((1.7, True), (170, False)):
        panel = panel_of("price", fuel=usual(np.random.default_rng(0), 60, level))
        chosen = settings(kind="price", forecast=POOL)
        state = run_night(None, panel.until(panel.cutoff - 1), chosen).state
        state.issuer.unit = None
        night = run_night(state, panel, chosen)
        assert (night.outcome.version is not None) == refitted
        assert night.state.issuer.units_of(panel.ids) == pytest.approx(
            level / 100 if refitted else 1, rel=0.2
        )


@pytest.mark.parametrize("flag", [False, True], ids=["rain", "promotion"])
def test_the_band_widens_on_the_days_for_which_a_known_column_has_no_value(flag):
    rng, shape = np.random.default_rng(0), (4, 250 + HORIZON)
    column = 1.0 * (rng.random(shape) < 0.3) if flag else rng.exponential(0.5, shape)
    y = np.round([usual(rng, shape[1], 1000, 0.03) for _ in column] * np.exp(-0.6 * column))
    column[1:, 254:] = np.nan
    panel = replace(panel_of("demand", **dict(zip("abcd", y[:, :250], strict=True))), known={"rain": column})
    made = forecasts(played(panel, forecast={"pool": ["structural", "boosted"]}))
    covered = ((made["q05"] <= y[:, 250:].ravel()) & (y[:, 250:].ravel() <= made["q95"])).to_numpy()
    width, missing = np.log(made["q95"] / made["q05"]), np.isnan(column[:, 250:]).ravel()
    assert covered[missing].mean() >= 0.8
    assert width[~missing].max() < 0.6 * width[missing].min()
    notes = made.groupby("unique_id")["note"].first().fillna("")
    assert notes.str.contains("rain is unknown for 10 of the days").tolist() == [False, True, True, True]


def test_a_registered_model_keeps_its_units_and_does_without_the_known_columns(tmp_path):
    rng = np.random.default_rng(0)
    oil = rng.exponential(0.5, (1, DAYS + HORIZON))
    fuel = usual(rng, DAYS, 1.7, 0.01) * np.exp(0.2 * oil[0, :DAYS])
    panel = replace(panel_of("price", fuel=fuel), known={"oil": oil})
    night = run_night(None, panel, settings(kind="price", forecast={"pool": ["smooth_medium", "boosted"]}))
    archive.save(night.state.issuer, tmp_path / "model.npz")
    history = pd.DataFrame(
        {"unique_id": "fuel", "ds": pd.date_range(to_date(START), periods=DAYS), "y": fuel}
    )
    served = predictor(str(tmp_path / "model.npz"), "price", None, {})(history)
    informed = next(night.outcome.issued.tables()).to_pandas()
    assert served["mean"].mean() == pytest.approx(fuel.mean(), rel=0.1)
    assert served["note"].str.contains("oil is unknown").all()
    assert ((served["q95"] - served["q05"]) > 1.3 * (informed["q95"] - informed["q05"])).all()
