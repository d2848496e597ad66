"""The contract of the standard pool members, and what each is there for."""

import io
from dataclasses import replace

import numpy as np
import pytest
from statsforecast.models import AutoETS, Theta

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.state import archive
from paxcast.models.forecasters import bookings, ets
from paxcast.models.forecasters.registry import forecaster, standard_pool
from paxcast.models.issuing.pool import Pool
from tests.fleets import fleet, scaled, with_bookings, with_year

LEADS = np.arange(1, 15)
NAMES = [*standard_pool(bookings=True), "holt", "theta", "comb", "ets", "damp", "sklearn:Ridge"]
PANEL = with_bookings(fleet(series=3, days=460, country="GB"))
FITTED_ON = PANEL.cutoff - 60
ORIGINS = np.arange(FITTED_ON, FITTED_ON + 40)


@pytest.fixture(scope="module")
def pool():
    return Pool.create(NAMES).fit(PANEL.until(FITTED_ON), 14, seed=0)


@pytest.fixture(scope="module")
def forecasts(pool):
    return pool.predict(PANEL, ORIGINS, LEADS)


def miss(panel, forecasts, origins=ORIGINS):
    return np.abs(forecasts - panel.at(panel.log, origins[:, None] + LEADS)).mean()


# momentum is for smooth series. It takes each day's change for a trend, and has its own test.
@pytest.mark.parametrize("name", [name for name in NAMES if name != "momentum"])
def test_member_follows_the_week(forecasts, name):
    # The noise alone gives 0.048; ignoring the week gives 0.24.
    assert miss(PANEL, forecasts[..., NAMES.index(name)]) < 0.085


def test_a_forecast_is_the_same_when_the_panel_ends_at_its_origin(pool, forecasts):
    for at in (0, 17, 39):
        alone = pool.predict(PANEL.until(ORIGINS[at]), ORIGINS[at : at + 1], LEADS)
        np.testing.assert_allclose(alone[:, 0], forecasts[:, at], atol=1e-5, equal_nan=False)


def test_a_chunk_gets_what_the_whole_fleet_gets(pool, forecasts):
    rows = np.array([1])
    np.testing.assert_array_equal(pool.take(rows).predict(PANEL.chunk(rows), ORIGINS, LEADS), forecasts[rows])


def test_saving_changes_nothing(pool, forecasts):
    file = io.BytesIO()
    archive.save(pool, file)
    file.seek(0)
    np.testing.assert_array_equal(archive.load(file).predict(PANEL, ORIGINS, LEADS), forecasts)


def test_fitting_is_repeatable(forecasts):
    again = Pool.create(NAMES).fit(PANEL.until(FITTED_ON), 14, seed=0)
    np.testing.assert_array_equal(again.predict(PANEL, ORIGINS, LEADS), forecasts)


def test_comb_is_the_mean_of_its_parts(forecasts):
    parts = [forecasts[..., NAMES.index(name)] for name in ("ses", "holt", "damp")]
    np.testing.assert_allclose(forecasts[..., NAMES.index("comb")], np.mean(parts, axis=0), rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "season", "peer"),
    [
        ("ses", 1, AutoETS(model="ANN")),
        ("holt", 1, AutoETS(model="AAN", damped=False)),
        ("damp", 1, AutoETS(model="AAN", damped=True)),
        ("ets", 7, AutoETS(season_length=7, model="ANA")),
        ("theta", 1, Theta()),
    ],
)
def test_the_kernel_agrees_with_statsforecast_forward(method, season, peer):
    panel = replace(fleet(series=1, days=260, seed=3), season=season)
    fit_days = ets.FIT_DAYS
    model = forecaster(method).fit(panel.until(panel.start + fit_days - 1), 14, 0)
    # Theta's `forward` refits its regression line, so only the fit's own days are comparable.
    days = fit_days if method == "theta" else 260
    theirs = peer.fit(panel.log[0, :fit_days]).forward(panel.log[0, :days], h=14)["mean"]
    ours = model.predict(panel, np.array([panel.start + days - 1]), LEADS)[0, 0]
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_rolling_lets_old_days_go():
    panel = fleet(days=900)
    model = forecaster("ets").fit(panel.until(panel.start + 200), 14, 0)
    expected = model.predict(panel, np.array([panel.cutoff]), LEADS)
    model.roll(panel)
    recent = panel.until(panel.cutoff, days=ets.REVISABLE_DAYS)
    np.testing.assert_array_equal(model.predict(recent, np.array([panel.cutoff]), LEADS), expected)


def test_rolling_takes_in_the_days_net_of_the_calendar():
    panel = with_year(fleet(days=900))
    # Fixed slow rates leave a trace of the days that were rolled over.
    pool = Pool.create(["structural", "ets"]).fit(panel.until(panel.start + 400), 14, 0)
    pool.models["ets"].rates[:] = 0.002, 0, 0.002, 1
    expected = pool.predict(panel, np.array([panel.cutoff]), LEADS)
    pool.roll(panel.until(panel.cutoff - 1))
    pool.roll(panel)
    assert (pool.models["ets"].since == panel.cutoff - ets.REVISABLE_DAYS + 1).all()
    np.testing.assert_array_equal(pool.predict(panel, np.array([panel.cutoff]), LEADS), expected)


def test_gaps_keep_the_weekdays_aligned():
    y = PANEL.y.copy()
    y[np.random.default_rng(1).random(y.shape) < 0.25] = np.nan
    gappy = replace(PANEL, y=y)
    names = ["ets", "theta", "smooth_medium"]
    made = Pool.create(names).fit(gappy.until(FITTED_ON), 14, 0).predict(gappy, ORIGINS, LEADS)
    assert max(miss(PANEL, made[..., at]) for at in range(len(names))) < 0.07


def test_a_smoother_ignores_one_wild_day_and_follows_a_lasting_change():
    panel, smoother, last = fleet(), forecaster("smooth_medium"), np.array([fleet().cutoff])
    usual = smoother.predict(panel, last, LEADS)
    assert (
        np.abs(smoother.predict(scaled(panel, panel.cutoff, 100), last, LEADS) - usual).max() < 0.2
    )  # The day itself is off by 4.6.
    halved = smoother.predict(scaled(panel, panel.cutoff - 20, 0.5), last, LEADS)
    assert (halved - usual).mean() == pytest.approx(np.log(0.5), abs=0.08)


def test_a_smoother_gives_each_series_what_it_would_give_it_alone():
    panel, smoother = fleet(series=37, country="US"), forecaster("smooth_fast")
    panel = scaled(panel, panel.cutoff - 9, 30, rows=slice(None, None, 3))
    panel.y[np.random.default_rng(0).random(panel.y.shape) < 0.1] = np.nan
    last = np.array([panel.cutoff])
    alone = [smoother.predict(panel.take(np.array([row])), last, LEADS) for row in range(37)]
    np.testing.assert_array_equal(smoother.predict(panel, last, LEADS), np.concatenate(alone))


def test_boosted_learns_holidays_and_known_columns():
    panel = fleet(series=6, days=760, country="US", noise=0.03)
    days = np.arange(panel.start, panel.cutoff + 15)
    offer = (np.random.default_rng(0).random((6, len(days))) < 0.15).astype(float)
    effect = 0.4 * offer - 0.7 * panel.calendar.special(days)
    panel = replace(panel, y=np.round(panel.y * np.exp(effect[:, :760])), known={"offer": offer})
    origin = np.array([to_day("2023-11-14")])
    made = forecaster("boosted").fit(panel.until(origin[0]), 14, 0).predict(panel, origin, LEADS)
    assert miss(panel, made, origin) < 0.08


def test_pickup_adds_what_the_same_weekdays_gained():
    origin, lead = PANEL.cutoff - 20, 10
    past = origin + lead - 14 - 7 * np.arange(8)
    gained = PANEL.at(PANEL.y, past) - PANEL.bookings.lookup(past, past - lead)[..., 0]
    on_hand = PANEL.bookings.lookup(np.array(origin + lead), np.array(origin))[..., 0]
    made = forecaster("pickup").predict(PANEL, np.array([origin]), np.array([lead]))
    np.testing.assert_allclose(np.expm1(made[:, 0, 0]), on_hand + gained.mean(axis=1))


def test_the_booking_regression_is_as_good_at_every_long_lead_and_needs_no_future():
    model, leads = forecaster("booking_regression"), np.arange(14, 22)
    made = model.predict(PANEL, ORIGINS, leads)
    misses = np.abs(made - PANEL.at(PANEL.log, ORIGINS[:, None] + leads)).mean(axis=(0, 1))
    assert misses.max() < 0.02
    alone = model.predict(PANEL.until(ORIGINS[9]), ORIGINS[9:10], leads[3:4])
    np.testing.assert_allclose(alone[:, 0, 0], made[:, 9, 3], equal_nan=False)


def corrected(panel, what, day):
    """Change what the second series had on one day."""
    y, books = panel.y.copy(), panel.bookings
    values, as_of = books.values.copy(), books.as_of.copy()
    first = books.spans[1, day - books.start, 0]
    y[1, day - panel.start] += 50 * (what == "actual")
    values[first + 20] += np.uint16(50 * (what == "on hand"))
    as_of[first] -= 5 * (what == "date of booking")
    return replace(panel, y=y, bookings=replace(books, values=values, as_of=as_of))


@pytest.mark.parametrize("training", [None, (PANEL.start + 30, PANEL.start + 300)])
@pytest.mark.parametrize(
    ("nights", "what", "solved"),
    [(6, None, 0), (7, None, 3), (1, "actual", 1), (1, "on hand", 1), (1, "date of booking", 1)],
)
def test_the_booking_regression_is_solved_again_only_in_a_new_week_or_after_a_correction(
    monkeypatch, training, nights, what, solved
):
    day, fresh = FITTED_ON // 7 * 7, Pool.create(["booking_regression"])
    fresh.models["booking_regression"] = bookings.BookingRegression(training)
    pool, later = fresh.take(np.arange(3)), corrected(PANEL, what, PANEL.start + 200).until(day + nights)
    pool.solve(PANEL.until(day), LEADS)
    origin = np.array([later.cutoff])
    expected = fresh.predict(later, origin, LEADS)
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(pool.predict(later, origin, LEADS), expected)

    calls, huber = [], bookings.huber
    monkeypatch.setattr(bookings, "huber", lambda *given: calls.append(1) or huber(*given))
    pool.solve(later, LEADS)
    rows = np.array([2, 1])
    np.testing.assert_array_equal(pool.take(rows).predict(later.take(rows), origin, LEADS), expected[rows])
    assert len(calls) == (0 if training and not what else solved)


@pytest.mark.parametrize("name", ["prophet", "sklearn:NoSuchModel"])
def test_an_unknown_member_names_the_choices(name):
    with pytest.raises(PaxcastError, match=r"seasonal_naive|RandomForestRegressor"):
        Pool.create([name]).fit(PANEL, 14, 0)


def test_the_booking_regression_expects_last_years_rush_of_late_bookings():
    plain = with_bookings(fleet(series=1, days=1000, noise=0.02))
    days = plain.start + np.arange(1000)
    rush = (days - plain.start) % 364 // 42 == 5
    panel = replace(plain, y=plain.y + 300 * rush)
    origin = days[rush][-42] - 1
    made = forecaster("booking_regression").predict(panel, np.array([origin]), np.array([21]))
    # Nothing on hand and no recent day shows the 300 who come unbooked.
    assert np.expm1(made.item()) - plain.at(plain.y, np.array([origin + 21])).item() > 200
