"""Fitting and running one regression model across all series and leads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.forecasters.features import Describe
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.shards import shard_rows

LEAST_EXAMPLES = 100


@dataclass(frozen=True)
class Examples:
    names: list[str]
    x: Floats
    """[example, name]"""
    target: Floats
    """[example]"""
    weight: Floats
    """[example] larger on a series' busy days, where the same log error is more travellers."""


def examples(panel: Panel, describe: Describe, horizon: int, count: int, seed: int) -> Examples:
    """Draw about `count` past forecasts whose actuals are in the panel."""
    rng = np.random.default_rng([seed, panel.cutoff % 2**32])
    names: list[str] = []
    parts = []
    for shard in map(panel.shard, shard_rows(len(panel.ids))):
        cases = Cases.sample(shard, horizon, count * len(shard.ids) // len(panel.ids) + 1, rng)
        features = describe(shard, cases)
        names = list(features.columns)
        log = Grid.of_logs(shard)
        with np.errstate(divide="ignore", invalid="ignore"):
            target = (log.at(cases.rows, cases.days) - features.base) / features.unit
        busy = features.base - log.mean(cases.rows, cases.origins - 363, cases.origins)
        usable = np.isfinite(target)
        weight = np.exp(0.5 * np.clip(busy, -2, 2))
        parts.append((features.matrix(names, cases.shape)[usable], target[usable], weight[usable]))
    x, target, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Examples(names, x, target, weight)


def forecasts(
    panel: Panel,
    describe: Describe,
    names: list[str],
    model: Callable[[Floats], Floats],
    origins: Ints,
    leads: Ints,
) -> Floats:
    """Run a fitted model, as `Forecaster.predict`."""
    cases = Cases.every(panel, origins, leads)
    features = describe(panel, cases)
    made = features.base + features.unit * model(features.matrix(names, cases.shape)).reshape(cases.shape)
    # A model that learned from the bookings on hand would take unknown ones for some usual number.
    unknown = "guests_on_hand" in names and np.isnan(features.columns.get("guests_on_hand", np.nan))
    return np.where(unknown, np.nan, made)
