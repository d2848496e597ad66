"""The effects of columns known ahead: what is learned, what is not, and what a blank stands for."""

from dataclasses import replace

import numpy as np
import pytest

from paxcast.data.state import archive
from paxcast.models.issuing.pool import Pool
from paxcast.models.seasonality.fitting import fit_seasonality
from tests.fleets import START, fleet, yearly_shape

DAYS, LEADS = 400, np.arange(1, 29)
EVERY = START + np.arange(DAYS + len(LEADS))
AHEAD = EVERY[DAYS:]


def driven(effect, series=2, **known):
    """Return a fleet whose logs are raised by `effect`, with the `known` columns."""
    panel = fleet(series, DAYS, noise=0.05)
    known = {name: np.tile(values, (series, 1)).astype(float) for name, values in known.items()}
    return replace(panel, y=np.round(panel.y * np.exp(effect[:DAYS])), known=known)


def miss(found, expected):
    wrong = found - expected
    return np.abs(wrong - wrong.mean(axis=-1, keepdims=True)).max()


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_members_that_read_no_column_follow_a_fare_beyond_those_seen(rng):
    fare = rng.choice([20, 25, 30, 40], 99)[np.arange(len(EVERY)) // 10]
    fare[-7:] = 55
    panel = driven(-1.2 * np.log(fare / 30), fare=fare)
    pool = Pool.create(["structural", "smooth_slow", "seasonal_naive"]).fit(panel, 28, 0)
    made = pool.predict(panel, np.array([panel.cutoff]), LEADS)[:, 0]
    usual = pool.predict(driven(0 * fare, fare=0 * fare + 30), np.array([panel.cutoff]), LEADS)[:, 0]
    assert np.abs(made - usual + 1.2 * np.log(fare[DAYS:, None] / 30)).max() < 0.06
    evidence = pool.seasonality.evidence(panel, "fare")
    assert evidence.clear.all() and (evidence.lowest[0], evidence.highest[0]) == (20, 40)
    assert pool.seasonality.evidence(panel, "rain") is None


def test_a_bent_effect_and_a_flag_are_told_apart_despite_wild_values(rng, tmp_path):
    heat = rng.uniform(0, 35, len(EVERY))
    offer = rng.random(len(EVERY)) < heat / 70
    comfort = -(((heat - 20) / 20) ** 2)
    panel = driven(comfort + 0.3 * offer, heat=heat, offer=offer)
    panel.known["heat"][:, 50], panel.y[:, 60:400:40] = -999, 5
    archive.save(fit_seasonality(panel), tmp_path / "calendar.npz")
    fitted = archive.load(tmp_path / "calendar.npz")
    parts = fitted.parts(panel, AHEAD)
    assert miss(parts["heat"], comfort[DAYS:]) < 0.08 and miss(parts["offer"], 0.3 * offer[DAYS:]) < 0.08
    np.testing.assert_allclose(sum(parts.values()), fitted.at(panel, AHEAD), atol=1e-9)


def test_a_column_gets_no_credit_for_a_trend_a_season_or_a_week(rng):
    noise = rng.normal(size=len(EVERY))
    known = {"noise": noise, "trend": EVERY, "day": EVERY % 7, "same": 0 * EVERY, "blank": noise * np.nan}
    panel = driven(
        yearly_shape(EVERY) + EVERY % START / 999, warmth=9 * yearly_shape(EVERY) + noise[::-1], **known
    )
    fitted = fit_seasonality(panel)
    for name in panel.known:
        assert not fitted.evidence(panel, name).clear.any()
        assert miss(fitted.parts(panel, AHEAD)[name], 0) < 0.03


def test_rain_may_matter_more_at_weekends(rng):
    rain = rng.exponential(0.5, len(EVERY))
    effect = -rain * np.where(np.isin(EVERY % 7, (2, 3)), 0.8, 0.3)
    panel = driven(effect, rain=rain)
    wet, dry = (replace(panel, known={"rain": np.full((2, len(EVERY)), amount)}) for amount in (1.0, 0.0))
    fitted = fit_seasonality(panel)
    found = fitted.at(wet, AHEAD) - fitted.at(dry, AHEAD)
    assert np.abs(found + np.where(np.isin(AHEAD % 7, (2, 3)), 0.8, 0.3)).max() < 0.1


def test_a_blank_has_the_effect_that_is_usual_for_its_weekday_unless_most_days_are_blank(rng):
    sailings = rng.integers(4, 7, len(EVERY)) + 4.0 * (EVERY % 7 == 2)
    discount = np.where(rng.random(len(EVERY)) < 0.1, rng.uniform(10, 30, len(EVERY)), np.nan)
    effects = np.log(sailings), np.nan_to_num(discount) / 50
    sailings[DAYS:] = np.nan
    panel = driven(sum(effects), sailings=sailings, discount=discount)
    fitted = fit_seasonality(panel)
    parts = fitted.parts(panel, AHEAD)
    assert miss(parts["sailings"][:, 3:], np.log(5 + 4 * (AHEAD[3:] % 7 == 2))) < 0.12
    assert miss(parts["discount"], effects[1][DAYS:]) < 0.08
    assert fitted.column_error(panel, "sailings", AHEAD) == pytest.approx(0.13, abs=0.04)
    assert not fitted.column_error(panel, "discount", AHEAD).any()


def test_a_wandering_column_goes_on_from_its_last_value_and_grows_less_sure(rng):
    oil = rng.normal(0, 0.05, len(EVERY)).cumsum()
    panel = driven(oil, oil=np.where(AHEAD[0] > EVERY, oil, np.nan))
    fitted, days = fit_seasonality(panel), AHEAD[:2] - 1
    assert np.abs(np.diff(fitted.parts(panel, days)["oil"])).max() < 0.05
    errors = fitted.column_error(panel, "oil", AHEAD)
    assert (errors[:, -1] > 1.5 * errors[:, 0]).all()


def test_a_young_series_borrows_the_effect_of_its_fleet(rng):
    rain = rng.exponential(0.5, len(EVERY))
    panel = driven(-0.5 * rain, series=3, rain=rain)
    panel.y[2, :-10] = np.nan
    fitted = fit_seasonality(panel)
    assert miss(fitted.parts(panel, AHEAD)["rain"][2], -0.5 * rain[DAYS:]) < 0.1
    assert fitted.evidence(panel, "rain").clear.tolist() == [True, True, False]
