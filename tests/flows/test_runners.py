import numpy as np
import pytest

from paxcast.data.panel import panel_of
from paxcast.data.progress import watched_by
from paxcast.data.simulator import simulated_fleet
from paxcast.flows.runtime.runners import runner
from paxcast.flows.settings.operating import ComputeSettings
from paxcast.models.chunks import in_turn
from paxcast.models.issuing import pool as pools
from paxcast.models.issuing.pool import Pool


@pytest.fixture(scope="module")
def panel():
    return panel_of(simulated_fleet(260, 60, seed=0))


def forecasts(panel, run):
    pool = Pool.create(["ses", "seasonal_naive"]).fit(panel, 7, 0, run=run)
    return pool.predict(panel, np.array([panel.cutoff]), np.arange(1, 8), run)


def test_processes_and_threads_give_what_one_thread_gives(panel, tmp_path):
    seen = []
    with watched_by(lambda *step: seen.append(step[1:])), runner(ComputeSettings(workers=2), tmp_path) as run:
        np.testing.assert_array_equal(forecasts(panel, run), forecasts(panel, in_turn))
    assert list(dict.fromkeys(seen)) == [(done, seen[0][1]) for done in range(seen[0][1] + 1)]


def test_an_interrupted_fit_resumes(panel, tmp_path, monkeypatch):
    expected, one, scratch = forecasts(panel, in_turn), ComputeSettings(workers=1), tmp_path / "scratch"

    def interrupt(title, done, total):
        if done == 3 < total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), watched_by(interrupt), runner(one, scratch) as run:
        forecasts(panel, run)

    model, fitted = type(pools.forecaster("ses")), []
    real = model.fit
    monkeypatch.setattr(
        model, "fit", lambda self, part, *rest: fitted.extend(part.ids) or real(self, part, *rest)
    )
    with runner(one, scratch) as run:
        np.testing.assert_array_equal(forecasts(panel, run), expected)
    assert panel.ids[0] not in fitted
    assert panel.ids[-1] in fitted
    assert not scratch.exists()
