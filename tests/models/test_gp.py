import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from paxcast.data.panel import Panel
from paxcast.models.forecasters.gp import GaussianProcess
from paxcast.models.forecasters.naive import SeasonalNaive

LEADS, FITTED = np.arange(1, 8), 18_299


@pytest.fixture(scope="module")
def panel():
    wander = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.1, (6, 360)))
    y = np.exp(np.arange(4, 10)[:, None] + 0.4 * (np.arange(360) % 7 == 0) + wander)
    y[0, 310:313] = np.nan
    return Panel(np.array(list("abcdef"), dtype=object), 18_000, y)


@pytest.fixture(scope="module")
def fitted(panel):
    return GaussianProcess(features=30).fit(panel.until(FITTED), 7, seed=0)


def test_it_beats_seasonal_naive(panel, fitted):
    origins = np.arange(FITTED, FITTED + 50, 2)
    actual = panel.at(panel.log, origins[:, None] + LEADS)
    ours, naive = (
        np.abs(model.predict(panel, origins, LEADS) - actual) for model in (fitted, SeasonalNaive())
    )
    assert np.nanmean(ours) < 0.95 * np.nanmean(naive)


def test_rolling_learns_but_an_earlier_origin_never_sees_it(panel, fitted):
    nightly, issued = copy.deepcopy(fitted), []
    origins = np.arange(FITTED, FITTED + 20)
    for day in origins:
        nightly.roll(panel.until(day))
        issued.append(nightly.predict(panel.until(day), np.array([day]), LEADS)[:, 0])
    assert not np.allclose(issued[-1], fitted.predict(panel, origins[-1:], LEADS)[:, 0])
    other = replace(panel, y=panel.y * np.where(np.arange(360) > origins[-1] - panel.start, 3, 1))
    caught_up = copy.deepcopy(fitted)
    caught_up.roll(other)
    np.testing.assert_allclose(caught_up.predict(other, origins, LEADS), np.stack(issued, axis=1), atol=1e-6)


def test_too_little_history_gives_no_forecast(panel):
    short = panel.until(18_003)
    model = GaussianProcess().fit(short, 7, seed=0)
    model.roll(panel.until(18_004))
    assert np.isnan(model.predict(short, np.array([short.cutoff]), LEADS)).all()


def test_cases_drawn_twice_from_a_short_history_do_not_hide_the_noise():
    y = 500 * np.random.default_rng(0).lognormal(0, 0.1, (2, 60))
    panel = Panel(np.array(["a", "b"], dtype=object), 18_000, y)
    sd, inflation = GaussianProcess().fit(panel, 3, seed=0).uncertainty(panel, np.array([1, 3]))
    assert sd == pytest.approx(0.11, abs=0.05)
    assert inflation.max() < 2
