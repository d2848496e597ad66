"""A pool member is one class and one line of the registry. The engine goes by what the class declares."""

import io
from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.state import archive
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.forecasters.registry import FORECASTERS
from tests.fleets import fleet
from tests.flows.nights import run_night, settings


@stored("test_median")
@dataclass
class Median(Forecaster):
    """It knows no weekdays, and leaves them to the pool."""

    traits = Traits(sees="no calendar", prior=7.0)

    level: Floats = axes("series", default=None)

    def fit(self, panel, horizon, seed):
        return Median(np.nanmedian(panel.log[:, -28:], axis=1))

    def predict(self, panel, origins, leads):
        return np.tile(self.level[:, None, None], (1, len(origins), len(leads)))


def test_a_new_member_is_fitted_adjusted_weighted_stored_and_follows_the_fleet(monkeypatch):
    monkeypatch.setitem(FORECASTERS, "median", Median)
    panel, chosen = fleet(series=3, days=127), settings(forecast={"pool": ["structural", "median"]})
    first = run_night(None, panel.until(panel.cutoff - 8), chosen)
    archive.save(first.state, file := io.BytesIO())
    file.seek(0)
    rows = np.array([0, 2])
    night = run_night(archive.load(file), panel.until(panel.cutoff - 7).take(rows), chosen)

    # The noise alone gives 0.05; ignoring the week gives 0.24.
    assert np.abs(night.members[..., 1] - panel.log[rows, -7:]).mean() < 0.08
    combination = night.state.issuer.combination
    assert combination.priors.tolist() == [0, 7] and np.isfinite(combination.loss).all()
