import numpy as np
from scipy.stats import kstest

from benchmarks.eliades import online_p_values
from paxcast.monitoring.drift.p_values import RankedScores

KEEP = np.array([True])


def ranked(scores, tie_break, window, gap=0):
    held = RankedScores.create(1, window)
    return [held.rank(scores[[at]], tie_break[[at]], KEEP, gap)[0] for at in range(len(scores))]


def by_definition(scores, tie_break, window, gap=0):
    p = []
    for at, score in enumerate(scores):
        among = np.append(scores[max(at - window, 0) : max(at - gap, 0)], score)
        p.append(((among > score).sum() + tie_break[at] * (among == score).sum()) / len(among))
    return p


def test_p_values_follow_their_definition():
    rng = np.random.default_rng(0)
    scores, tie_break = rng.poisson(3, 200).astype(float), rng.random(200)
    np.testing.assert_allclose(online_p_values(scores, tie_break), by_definition(scores, tie_break, 200))
    for window, gap in ((200, 0), (30, 0), (30, 5)):
        expected = by_definition(scores, tie_break, window, gap)
        np.testing.assert_allclose(ranked(scores, tie_break, window, gap), expected)


def test_p_values_are_uniform_despite_ties():
    rng = np.random.default_rng(1)
    assert kstest(ranked(rng.poisson(0.3, 5000), rng.random(5000), 5000), "uniform").pvalue > 0.01


def test_withdrawn_and_unkept_scores_are_not_ranked_against():
    held, half = RankedScores.create(1, 10), np.array([0.5])
    for score, keep in ((1.0, KEEP), (9.0, KEEP), (8.0, ~KEEP)):
        held.rank(np.array([score]), half, keep)
    held.withdraw(np.array([0]), np.array([1]))
    assert held.rank(np.array([5.0]), half, KEEP)[0] == 0.25
