import io

import numpy as np
import pytest
from scipy.special import ndtr

from paxcast.data.state import archive
from paxcast.data.state.axes import realign
from paxcast.models.bets import Dispersion, Linear, NormalShift, Polynomial
from paxcast.models.betting import Jumper, Sleeper

MARTINGALES = [Jumper.simple, Jumper.mean, Jumper.dispersion, Sleeper.create]


def path(martingale, p_values):
    logs = []
    for p in p_values:
        martingale.update(np.atleast_1d(p))
        logs.append(martingale.log_capital)
    return np.array(logs)


@pytest.mark.parametrize("bets", [Linear(2), Dispersion(4), Polynomial((-3, 1, 2)), NormalShift()])
def test_a_bet_is_a_density_and_its_integral(bets):
    u = np.linspace(0.001, 0.999, 101)
    slope = (bets.integral(u + 1e-7) - bets.integral(u - 1e-7)) / 2e-7
    np.testing.assert_allclose(slope, bets.payoff(u), atol=1e-5)
    assert (bets.payoff(u) >= 0).all()
    assert np.allclose(bets.integral(np.array([0.0, 1.0])), [0, 1])


def test_simple_jumper_reproduces_vovks_simulation():
    y = np.random.default_rng(2021).normal(np.repeat([0, 1], 1000))
    capital = np.exp(path(Jumper.simple(1), ndtr(y))[:, 0])
    assert capital[[999, -1]] == pytest.approx([0.01146, 1.110e91], rel=1e-3)


def test_simple_jumper_agrees_with_crepes():
    from crepes.martingales import EpsilonBettingFunction, SimpleJumper

    p = np.random.default_rng(0).beta(1.3, 1, 300)
    theirs = SimpleJumper(bf=EpsilonBettingFunction([-1, 0, 1])).apply(p)
    np.testing.assert_allclose(np.exp(path(Jumper.simple(1), p)[:, 0]), theirs)


@pytest.mark.parametrize("create", MARTINGALES)
def test_every_bet_is_fair_and_is_the_one_announced(create):
    u = (np.arange(2000) + 0.5) / 2000
    martingale = create(len(u))
    before = path(martingale, np.tile([[0.9], [0.99], [0.7]], (5, len(u))))[-1]
    announced = 1 + (martingale.stakes() * (martingale.bets.payoff(u).T - 1)).sum(axis=1)
    growth = np.exp(path(martingale, [u])[0] - before)
    np.testing.assert_allclose(growth, announced)
    assert growth.mean() == pytest.approx(1, abs=1e-7)


def test_capital_may_pass_the_largest_float():
    assert 710 < path(Jumper.mean(1, extent=2), [1.0] * 1200)[-1, 0] < 1200 * np.log(2)


def test_dispersion_bet_sees_what_the_linear_bet_cannot():
    p = ndtr(np.random.default_rng(1).normal(0, 2, (300, 20)))
    assert np.median(path(Jumper.simple(20), p)[-1]) < np.log(100) < path(Jumper.dispersion(20), p)[-1].min()


@pytest.mark.parametrize("create", MARTINGALES)
def test_streams_skip_resume_reset_and_join(create):
    p = np.random.default_rng(2).beta(2, 1, 40)
    fleet = create(2)
    path(fleet, np.column_stack([np.append(p[:20], [np.nan] * 20), p]))
    file = io.BytesIO()
    archive.save(fleet, file)
    fleet = realign(archive.load(io.BytesIO(file.getvalue())), "series", np.array([1, 0, -1]))
    fleet.reset(np.array([0]))
    fresh, whole = path(create(1), p[20:])[-1, 0], path(create(1), p)[-1, 0]
    np.testing.assert_allclose(path(fleet, np.tile(p[20:, None], 3))[-1], [fresh, whole, fresh])


def test_bets_that_could_lose_more_than_their_stake_are_refused():
    with pytest.raises(ValueError, match="range"):
        Jumper.simple(1, extent=2.5)
