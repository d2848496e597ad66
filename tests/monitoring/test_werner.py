import io

import numpy as np
import pytest

from paxcast.data.panel import Panel
from paxcast.data.state import archive
from paxcast.data.state.axes import realign
from paxcast.monitoring.policies.werner import Strategy

HISTORY = 800
Y = np.ones((2, HISTORY + 300))
Y[1, 5:15] = Y[1, HISTORY + 2] = np.nan
PANEL = Panel(np.array(["a", "b"], dtype=object), 0, Y)


def run(name, p_values, **arguments):
    """Return the first split, and the later ones by the number of nights passed."""
    strategy = Strategy.create(name, 2, **arguments)
    first, later = strategy.first_split(PANEL.until(HISTORY - 1), seed=0), {}
    for night, p in enumerate(p_values, start=1):
        panel = PANEL.until(HISTORY - 1 + night)
        if split := strategy.observe(panel, p * panel.y[:, -1], seed=0):
            later[night] = split
    return first, later


def days(flags):
    return np.flatnonzero(flags).tolist()


def simple_jumper(p_values):
    accounts = np.full(3, 1 / 3)
    for p in p_values:
        accounts = (0.99 * accounts + 0.01 * accounts.mean()) * (1 + np.array([-1, 0, 1]) * (p - 0.5))
    return accounts.sum()


def as_printed(p):
    """Strategy 5's pseudocode: the size of the new calibration set at each alarm."""
    start, sizes = 0, {}
    for i in range(len(p)):
        if simple_jumper(p[start : i + 1]) > 100:
            j = 0
            while simple_jumper(p[i - j : i + 1][::-1]) < 100 and i - j >= start:
                j += 1
            sizes[i + 1], start = j + 1, i
    return sizes


@pytest.mark.parametrize("name", ["s1", "s2", "s3", "s4", "s5", "s6"])
def test_the_first_split_divides_the_observed_days(name):
    first, _ = run(name, [])
    used = ~np.isnan(Y[:, :HISTORY])
    if name == "s4":
        used[:, :-712] = False
    np.testing.assert_array_equal(first.training.astype(int) + first.calibration, used)
    assert first.calibration.sum(axis=1).tolist() == ([214, 214] if name in ("s2", "s4") else [240, 237])


def test_s1_never_changes():
    assert not run("s1", [0.999] * 60)[1]


def test_s2_slides_before_every_seventh_actual_and_keeps_the_model():
    first, later = run("s2", [0.5] * 14)
    assert days(first.calibration[0]) == list(range(HISTORY - 214, HISTORY))
    assert {night: split.rows.tolist() for night, split in later.items()} == {
        6: [0],
        7: [1],
        13: [0],
        14: [1],
    }
    assert days(later[13].calibration[0]) == list(range(HISTORY + 13 - 214, HISTORY + 13))
    assert later[13].training is None


def test_s2_never_calibrates_on_training_days_of_a_short_history():
    first, later = run("s2", [0.5] * 6, length=700)
    assert max(days(first.training[0])) < min(days(later[6].calibration[0]))


@pytest.mark.parametrize(("name", "begin"), [("s3", 0), ("s4", HISTORY + 6 - 712)])
def test_s3_and_s4_split_afresh(name, begin):
    first, later = run(name, [0.5] * 6)
    assert days(later[6].calibration[0] ^ later[6].training[0]) == list(range(begin, HISTORY + 6))
    assert (first.calibration[0] & later[6].calibration[0, :HISTORY]).sum() < 100


@pytest.mark.parametrize("name", ["s5", "s6"])
def test_s5_and_s6_search_back_as_printed(name):
    random = np.random.default_rng(1)
    p = np.r_[random.random(100), random.beta(4, 1, 70), random.random(40), random.beta(1, 5, 60)]
    later = {night: split for night, split in run(name, p, memory=100)[1].items() if split.rows[0] == 0}
    expected = as_printed(p)
    assert len(expected) >= 3 and later.keys() == expected.keys()
    for night, size in expected.items():
        change = HISTORY + night - size
        assert days(later[night].calibration[0]) == list(range(change, HISTORY + night))
        training = later[night].training
        assert training is None if name == "s5" else days(training[0]) == list(range(change))


def test_a_saved_strategy_resumes_and_takes_a_new_series():
    strategy, file = Strategy.create("s6", 1), io.BytesIO()
    for night in range(10):
        strategy.observe(PANEL.until(HISTORY + night).take(np.array([0])), np.array([0.99]), 0)
    archive.save(strategy, file)
    strategy = realign(archive.load(io.BytesIO(file.getvalue())), "series", np.array([0, -1]))
    splits = [strategy.observe(PANEL.until(HISTORY + night), np.full(2, 0.99), 0) for night in range(10, 26)]
    (size,) = as_printed(np.full(16, 0.99)).values()
    found = [(split.rows.tolist(), split.calibration.sum()) for split in splits if split]
    assert found == [([0], size), ([1], size)]
