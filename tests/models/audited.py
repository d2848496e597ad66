"""A small fleet whose errors can be learned, and nights of the error watch over it."""

import numpy as np

from paxcast.data.panel import Panel
from paxcast.monitoring.error_watch import ErrorWatch

CANDIDATES = ["steady", "biased", "combination"]
HORIZON, START = 10, 18_000


def fleet(series=40, days=330, seed=0):
    """Noise around a constant level, in calm and rough spells of a few weeks."""
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, (series, 1))
    noise = 0.1 * np.exp(np.sin(np.arange(days) / 14 + phase))
    ids = np.array([f"s{at:02d}" for at in range(series)], dtype=object)
    return Panel(ids, START, np.expm1(6 + noise * rng.normal(size=(series, days))))


def paths_of(panel):
    """The second member is off by an amount that shows in its forecast and changes every night."""
    paths = np.full((len(panel.ids), 3, HORIZON), 6.0, dtype=np.float32)
    paths[:, 1] += np.random.default_rng(panel.cutoff).uniform(0, 0.5, (len(panel.ids), 1))
    return paths


def nights(watch, whole, days, settings, train=False):
    """Run the audited nights among `days`, counted from the start, and return the last prediction."""
    for cutoff in filter(watch.audits, (START + day for day in days)):
        panel = whole.until(cutoff)
        watch.settle(panel, settings)
        watch.predict(panel, paths_of(panel), settings)
        if train and watch.training_due(cutoff):
            watch.train(cutoff, settings, seed=0)
    return watch.latest


def watched(whole, days, settings, train=False):
    watch = ErrorWatch.create(len(whole.ids), CANDIDATES, HORIZON, settings)
    nights(watch, whole, range(30, days), settings, train)
    return watch
