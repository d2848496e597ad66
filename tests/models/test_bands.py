import numpy as np
import pytest

from paxcast.models.issuing.scale import Scale
from paxcast.models.leads import tracked_leads
from paxcast.models.seasonality.fitting import fit_seasonality
from tests.fleets import START, fleet, scaled

TRACKED = tracked_leads(90)


def with_noise(panel, size):
    """`size` is by day."""
    return scaled(panel, START, np.exp(np.random.default_rng(1).normal(0, size, panel.y.shape)))


def scales(usual, recent):
    """Return one series' scale at each tracked lead, after a long record."""
    scale, point = Scale.create(1, TRACKED), np.full((1, len(TRACKED)), 6.0)
    scale.usual[:], scale.count[:], scale.medium[:], scale.fast[:] = usual, 200, recent, recent
    return scale.expected(fleet(series=1, days=400), TRACKED, point, point[..., None])[0]


def test_a_band_never_narrows_further_ahead():
    bulging = np.where(TRACKED == 14, 0.2, 0.1)
    for usual, recent in ((bulging, 0.1), (0.1, 0.4)):
        assert (np.diff(scales(usual, recent)) >= 0).all()


def test_large_errors_lately_widen_a_band():
    assert scales(0.1, 0.3)[0] > 1.5 * scales(0.1, 0.1)[0]


def test_the_noise_of_the_weekday_and_the_season_is_found():
    days = START + np.arange(1100)
    winter, sunday = days % 365.25 < 120, days % 7 == 3
    panel = with_noise(
        fleet(days=1100, noise=0, country="GB"), 0.03 * np.where(winter, 4, 1) * np.where(sunday, 2, 1)
    )
    factor = fit_seasonality(panel).noise_factor(panel, days)
    assert factor[:, winter].mean() / factor[:, ~winter].mean() == pytest.approx(4, rel=0.3)
    assert factor[:, sunday].mean() / factor[:, ~sunday].mean() == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("days", [300, 1100])
def test_even_noise_gets_no_pattern(days):
    panel = fleet(days=days, country="GB")
    factor = fit_seasonality(panel).noise_factor(panel, panel.cutoff + np.arange(365))
    assert np.abs(np.log(factor)).mean() < 0.1
