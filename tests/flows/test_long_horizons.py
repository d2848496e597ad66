"""First fits for a season and a year ahead, and holidays through the whole pool."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_date, to_day
from paxcast.flows.engine.replay import replay
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.forecasters.registry import FORECASTERS
from tests.fleets import START, fleet, on_days, with_year
from tests.flows.nights import forecasts, run_night, settings

LIGHT = ["holt", "seasonal_naive", "smooth_slow", "smooth_fast", "structural"]


def first_night(panel, cutoff, **given):
    """Return the forecasts with their actuals `y` and their `lead`."""
    made = forecasts(replay(panel.until(cutoff), cutoff, cutoff, settings(**given)))
    leads = np.arange(1, given["horizon"] + 1)
    return made.assign(y=panel.at(panel.y, cutoff + leads).ravel(), lead=np.tile(leads, len(panel.ids)))


def test_a_year_ahead_follows_the_seasons_with_bands_that_cover_and_widen():
    made = first_night(
        with_year(fleet(series=6, days=1265)), START + 899, horizon=365, forecast={"pool": LIGHT}
    )
    far = made[made.lead > 90]
    # Noise and the wandering level alone give 0.06; no yearly shape gives over 0.3.
    assert np.abs(np.log(far.forecast / far.y)).mean() < 0.085
    assert 0.82 < far.y.between(far.q05, far.q95).mean() < 0.99
    width = np.log(made.q95 / made.q05).groupby(np.digitize(made.lead, [15, 91])).mean()
    assert width.is_monotonic_increasing


def test_a_pool_that_runs_away_is_held_and_a_short_history_is_owned_up_to():
    panel = fleet(series=2, days=150)
    panel = replace(panel, y=panel.y * np.exp(np.outer([0.008, -0.008], np.arange(150))))
    made = first_night(panel, panel.cutoff, horizon=365, forecast={"pool": ["holt"]})
    for row, (_, own) in enumerate(made.groupby("unique_id")):
        assert own.forecast.between(0.5 * panel.y[row].min(), 1.7 * panel.y[row].max()).all()
        assert own.q95.max() < 4 * panel.y[row].max()
    assert made.note.str.contains("too little history .* cautious priors").all()


@pytest.mark.parametrize("shared", [True, False])
def test_the_warm_up_gives_no_credit_for_targets_seen_in_fitting(shared, monkeypatch):
    @dataclass
    class Memoriser(Forecaster):
        """Exact on the days that it was fitted on, and far off on any other."""

        traits = Traits(shared=shared)
        through: int = 0

        def fit(self, panel, horizon, seed):
            return Memoriser(panel.cutoff)

        def predict(self, panel, origins, leads):
            days = origins[:, None] + leads
            return np.where(days <= self.through, panel.at(panel.log, days), 5.0)

    monkeypatch.setitem(FORECASTERS, "memoriser", Memoriser)
    chosen = settings(forecast={"pool": ["memoriser", "smooth_slow"]})
    assert run_night(None, fleet(days=150), chosen).state.issuer.combination.weights()[..., 0].max() < 0.01


def test_the_default_pool_keeps_easter_carnival_and_a_closure_at_christmas():
    plain = fleet(series=3, days=1500, noise=0.04)
    calendar = Calendar("DE", countries={"route 001": "BR", "route 002": "GB"})

    def days(country, name):
        return np.array(Calendar(country).days_by_name(START, START + 1500)[name])

    panel = on_days(plain, days("DE", "Good Friday")[:, None] + np.arange(4), 1.8, [0])
    panel = on_days(on_days(panel, days("BR", "Carnival"), 0.5, [1]), days("GB", "Christmas Day"), 0, [2])
    made = first_night(replace(panel, calendar=calendar), to_day("2024-12-10"), horizon=135)
    made = made.set_index(["unique_id", made.ds.astype(str)])
    for name, first, last in (
        ("route 000", "2025-04-16", "2025-04-23"),
        ("route 001", "2025-03-02", "2025-03-06"),
        ("route 002", "2024-12-23", "2024-12-27"),
    ):
        around = made.loc[name][first:last]
        np.testing.assert_allclose(around.forecast, around.y, rtol=0.2, atol=3)


def test_a_new_route_has_the_week_of_its_fleet():
    panel = fleet(series=4, days=214)
    panel.y[0, :190] = np.nan
    made = first_night(panel, START + 199, horizon=14, forecast={"pool": LIGHT}).query(
        "unique_id == 'route 000'"
    )
    assert set(made.model) == {"recent_median"}
    np.testing.assert_allclose(made.forecast, made.y, rtol=0.25)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"forecast": {"pool": LIGHT}}, "the pool gained the structural member"),
        ({"horizon": 3}, "the settings changed"),
    ],
)
def test_a_new_first_fit_still_scores_what_was_issued_before_it(change, reason):
    panel, first, state, scored = fleet(series=2, days=100), START + 80, None, []
    before = {"forecast": {"pool": ["smooth_slow"]}}
    for cutoff in range(first, first + 10):
        night = run_night(
            state, panel.until(cutoff), settings(**before | (change if cutoff > first + 1 else {}))
        )
        state = night.state
        assert cutoff != first + 2 or night.outcome.version.reason == reason
        scored += [
            row for name, table in night.outcome.tables() if name == "scores" for row in table.to_pylist()
        ]
    old = [(row["cutoff"], row["lead"]) for row in scored if row["cutoff"] <= to_date(first + 1)]
    assert sorted(old) == sorted(2 * [(to_date(first + at), lead) for at in (0, 1) for lead in range(1, 8)])
    assert not state.superseded


def test_a_calendar_that_comes_after_the_first_fit_is_learned_that_night():
    first, days = START + 200, START + np.array([40, 95, 150, 204])
    panel, chosen = on_days(fleet(series=2, days=210), days, 2), settings(forecast={"pool": LIGHT})
    state = run_night(None, panel.until(first), chosen).state
    named = replace(panel, calendar=Calendar(events=dict.fromkeys(days.tolist(), "regatta")))
    night = run_night(state, named.until(first + 1), chosen)
    np.testing.assert_allclose(night.outcome.issued.distribution.point[:, 2], panel.y[:, 204], rtol=0.25)
    assert run_night(night.state, named.until(first + 2), chosen).outcome.version is None


def test_settings_that_name_no_series_are_warned_of(caplog):
    chosen = settings(countries={"route 0*": "fr", "rout 1": "GB"}, like={"route 000": "nowhere"})
    assert chosen.describe(fleet()).calendar.country_of("route 002") == "FR"
    chosen.check_names(fleet().ids)
    assert "'nowhere'" in caplog.text and "'rout 1'" in caplog.text and "route 0*" not in caplog.text
