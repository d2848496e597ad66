import io
from typing import get_args

import numpy as np
import pytest
from crepes.martingales import EpsilonBettingFunction, SimpleJumper
from scipy.stats import binom

from paxcast.data.state import archive
from paxcast.data.state.axes import realign
from paxcast.monitoring.detectors.histogram import Histogram
from paxcast.monitoring.detectors.kernel import Kernel
from paxcast.monitoring.detectors.registry import DETECTORS
from paxcast.monitoring.detectors.tail import TailBet
from paxcast.monitoring.settings import AlarmSettings, DetectorName

SETTINGS = AlarmSettings()


def uniform(*shape):
    return np.random.default_rng(0).random(shape)


def follow(detector, p):
    path = []
    for day in p:
        detector.update(day)
        path.append(detector.log_capital.copy())
    return np.array(path)


def test_every_choice_has_a_detector():
    assert set(get_args(DetectorName)) == set(DETECTORS)


@pytest.mark.parametrize("make", DETECTORS.values(), ids=DETECTORS)
class TestContract:
    def test_a_stream_is_unaffected_by_others_and_by_its_gaps(self, make):
        p = uniform(200, 3) ** 2
        p[::3, 1] = np.nan
        alone = follow(make(1, SETTINGS), p[~np.isnan(p[:, 1]), 1:2])
        assert follow(make(3, SETTINGS), p)[-1, 1] == pytest.approx(alone[-1, 0])

    def test_resumes_from_an_archive(self, make):
        p, detector, file = uniform(300, 3) ** 2, make(3, SETTINGS), io.BytesIO()
        follow(detector, p[:100])
        archive.save(detector, file)
        file.seek(0)
        np.testing.assert_array_equal(follow(archive.load(file), p[100:]), follow(detector, p[100:]))

    def test_reset_and_new_streams_start_afresh(self, make):
        p, detector = uniform(150, 2) ** 2, make(1, SETTINGS)
        follow(detector, p[::-1, :1])
        detector = realign(detector, "series", np.array([0, -1]))
        detector.reset(np.array([0]))
        np.testing.assert_allclose(detector.log_capital, 0, atol=1e-12)
        np.testing.assert_allclose(follow(detector, p), follow(make(2, SETTINGS), p), atol=1e-9)

    def test_capital_grows_after_a_change_and_does_not_overflow(self, make):
        p = uniform(5000, 1)
        p[200:] *= 0.01
        assert 800 < follow(make(1, SETTINGS), p)[-1, 0] < np.inf

    def test_keeps_the_false_alarm_rate_on_uniform_p_values(self, make):
        settings, streams = AlarmSettings(false_alarms_per_year=1), 300
        detector, alarms = make(streams, settings), 0
        for p in uniform(730, streams):
            detector.update(p)
            over = detector.log_capital >= settings.log_threshold
            detector.reset(over)
            alarms += over.sum()
        assert alarms <= 2 * streams


def test_simple_jumper_agrees_with_crepes():
    p = uniform(600, 4)
    p[300:] **= 1.5
    ours = follow(DETECTORS["simple-jumper"](4, AlarmSettings(jump_rate=0.02)), p)
    theirs = np.column_stack(
        [SimpleJumper(0.02, EpsilonBettingFunction([-1, 0, 1])).apply(stream) for stream in p.T]
    )
    np.testing.assert_allclose(np.exp(ours), theirs, rtol=1e-9)


@pytest.mark.parametrize("bins", [4, "growing"])
def test_running_bin_counts_equal_a_histogram_made_anew(bins):
    p, window, capital, expected = uniform(700) ** 1.3, 200, 1.0, []
    for seen, value in enumerate(p):
        count = bins if bins != "growing" else int(min(seen + 1, window) ** (1 / 3) + 0.5)
        past = np.histogram(p[max(seen - window, 0) : seen], count, (0, 1))[0]
        if past.min() > 0:
            capital = max(capital * past[int(value * count)] * count / past.sum(), 0.5)
        expected.append(capital)
    path = Histogram.create(1, bins, floor=0.5, window=window).follow(p[None])[0]
    np.testing.assert_allclose(np.exp(path), expected)


def test_the_kernel_bet_is_fair():
    grid = (np.arange(1000) + 0.5) / 1000
    kernel = Kernel.create(len(grid), floor=0)
    before = follow(kernel, np.tile(uniform(60, 1) ** 3, len(grid)))[-1]
    kernel.update(grid)
    assert np.exp(kernel.log_capital - before).mean() == pytest.approx(1, abs=1e-3)


def test_without_a_floor_the_histogram_keeps_villes_bound():
    path = Histogram.create(2000, floor=0).follow(uniform(2000, 1000))
    assert (path.max(axis=1) >= np.log(10)).sum() <= binom.ppf(0.999, 2000, 0.1)
    assert path.min() < np.log(0.01)


@pytest.mark.parametrize("summed", [False, True])
def test_tail_bets_are_as_quick_after_a_long_calm(summed):
    p = uniform(3005, 20)
    p[3000:] = 0.999
    assert (follow(TailBet.create(20, summed), p)[-1] >= SETTINGS.log_threshold).all()
