"""Strategies S1 to S6 for updating a split conformal predictive system (Werner et al., 2021).

| | When | Calibration days | Training days |
|---|---|---|---|
| s1 | never | | |
| s2 | every f-th actual | the last l | kept |
| s3 | every f-th actual | a random part of all days | the rest |
| s4 | every f-th actual | a random part of the last l | the rest of those |
| s5 | the Simple Jumper passes its threshold | those since the change | kept |
| s6 | as s5 | those since the change | all before it |

A strategy only decides, for each series on its own. Its caller refits and recalibrates.

>>> panel = Panel(np.array(["Dover"], dtype=object), start=0, y=np.ones((1, 100)))
>>> split = Strategy.create("s4", series=1, length=50).first_split(panel, seed=0)
>>> int(split.calibration.sum()), int(split.training.sum())
(15, 35)
"""

from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from paxcast.data import draws
from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.betting import Jumper
from paxcast.monitoring.policies.protocol import Request, Situation
from paxcast.monitoring.settings import PolicySettings

Name = Literal["s1", "s2", "s3", "s4", "s5", "s6"]

_WATCHING = ("s5", "s6")


@dataclass(frozen=True, eq=False)
class Split:
    """New sets of days for some series. Only days with an actual are flagged, and none in both sets."""

    rows: Ints
    calibration: Flags
    """[row, day] on the panel's grid."""
    training: Flags | None
    """[row, day], or None to keep the model."""


@stored("werner_strategy")
@dataclass
class Strategy:
    """One of the six strategies, for a fleet."""

    name: Name
    every: int
    length: int
    share: float
    threshold: float
    jumper: Jumper
    seen: Ints = axes("series", fill=0)
    """Actuals since the first split."""
    held_out: Ints = axes("series", fill=0)
    """The size of the first calibration set."""
    p_values: Floats = axes("series", "memory")
    """The latest p-values, in a ring buffer, for the backward search."""

    @classmethod
    def create(
        cls,
        name: Name,
        series: int,
        every: int = 7,
        length: int | None = None,
        share: float = 0.3,
        rate: float = 0.01,
        threshold: float = 100.0,
        memory: int = 1461,
    ) -> Self:
        """Start a strategy, by default with the paper's parameters.

        `every` is f, `length` is l (214 for s2, 712 for s4) and `rate` is J. A random split calibrates on
        a `share` of its days. The backward search goes back at most `memory` actuals.
        """
        if name not in get_args(Name):
            raise ValueError(f"the strategies are s1 to s6, not {name!r}")
        if length is None:
            length = 214 if name == "s2" else 712
        if min(every, length, memory) < 1 or not 0 < share < 1 or threshold <= 1:
            raise ValueError("counts must be positive, the share between 0 and 1, and the threshold above 1")
        seen, held_out = np.zeros(series, dtype=np.int64), np.zeros(series, dtype=np.int64)
        ring = np.full((series, memory if name in _WATCHING else 0), np.nan, dtype=np.float32)
        return cls(name, every, length, share, threshold, Jumper.simple(series, rate), seen, held_out, ring)

    def first_split(self, panel: Panel, seed: int) -> Split:
        """Split every series' history for the first fit."""
        rows = np.arange(len(panel.ids))
        if self.name == "s2":
            observed = ~np.isnan(panel.y)
            # A history shorter than 2l would leave little or nothing to train on.
            calibration = _latest(observed, np.minimum(self.length, observed.sum(axis=1) // 2))
            split = Split(rows, calibration, observed & ~calibration)
        else:
            split = self._random_split(panel, rows, seed)
        self.held_out = split.calibration.sum(axis=1)
        return split

    def observe(self, panel: Panel, p_values: Floats, seed: int) -> Split | None:
        """Take tonight's p-values [series], NaN where no actual came, and say what to change, if anything.

        The Simple Jumper needs independent p-values, so give those of the forecasts one day ahead.
        """
        labelled = ~np.isnan(p_values)
        self.seen += labelled
        if self.name in _WATCHING:
            return self._after_change(panel, p_values)
        # The paper updates just before it forecasts every f-th actual.
        rows = np.flatnonzero(labelled & ((self.seen + 1) % self.every == 0))
        if self.name == "s1" or not len(rows):
            return None
        if self.name == "s2":
            unfitted = np.minimum(self.length, self.held_out[rows] + self.seen[rows])
            return Split(rows, _latest(~np.isnan(panel.y[rows]), unfitted), None)
        return self._random_split(panel, rows, seed)

    def _random_split(self, panel: Panel, rows: Ints, seed: int) -> Split:
        used = ~np.isnan(panel.y[rows])
        if self.name == "s4":
            used = _latest(used, np.full(len(rows), self.length))
        days = np.arange(panel.start, panel.cutoff + 1)
        lots = draws.uniform(panel.keys[rows, None], days, seed, f"split at {panel.cutoff}")
        lots = np.where(used, lots, np.inf)
        size = np.rint(self.share * used.sum(axis=1, keepdims=True)).astype(int)
        first_left_out = np.take_along_axis(np.sort(lots, axis=1), np.minimum(size, len(days) - 1), axis=1)
        calibration = lots < first_left_out
        return Split(rows, calibration, used & ~calibration)

    def _after_change(self, panel: Panel, p_values: Floats) -> Split | None:
        labelled = np.flatnonzero(~np.isnan(p_values))
        self.p_values[labelled, self.seen[labelled] % self.p_values.shape[1]] = p_values[labelled]
        self.jumper.update(p_values)
        alarmed = self.jumper.log_capital > np.log(self.threshold)
        if not alarmed.any():
            return None
        # The paper's next run starts with the p-value that ended this one.
        self.jumper.reset(alarmed)
        self.jumper.update(np.where(alarmed, p_values, np.nan))
        rows = np.flatnonzero(alarmed)
        observed = ~np.isnan(panel.y[rows])
        calibration = _latest(observed, self._search_back(rows))
        return Split(rows, calibration, observed & ~calibration if self.name == "s6" else None)

    def _search_back(self, rows: Ints) -> Ints:
        """Count how many of the latest p-values, newest first, a fresh jumper needs to reach the threshold.

        The Simple Jumper ends at the same capital in either direction, so this stays within the last run.
        """
        memory = self.p_values.shape[1]
        jumper = Jumper.simple(len(rows), float(self.jumper.rates[0]))
        count = np.zeros(len(rows), dtype=np.int64)
        while True:
            searching = jumper.log_capital < np.log(self.threshold)
            searching &= count < np.minimum(self.seen[rows], memory)
            if not searching.any():
                return count
            jumper.update(
                np.where(searching, self.p_values[rows, (self.seen[rows] - count) % memory], np.nan)
            )
            count += searching


def _latest(observed: Flags, count: Ints) -> Flags:
    """Keep the last `count` [row] flags of each row."""
    return observed & (np.cumsum(observed[:, ::-1], axis=1)[:, ::-1] <= count[:, None])


@stored("published_policy")
@dataclass
class Published:
    """Runs a strategy as a nightly policy, on the p-values of one-day forecasts, which do not overlap."""

    strategy: Strategy

    @classmethod
    def create(cls, name: Name, series: int, cutoff: int, settings: PolicySettings) -> Self:
        splits = settings.every, settings.window, settings.calibration_share
        return cls(Strategy.create(name, series, *splits, settings.jump_rate, settings.threshold))

    def first(self, panel: Panel, seed: int) -> Request:
        """Ask for the split that the strategy starts from."""
        return self._request(panel, self.strategy.first_split(panel, seed))

    def plan(self, situation: Situation, settings: PolicySettings) -> list[Request]:
        p_values = np.full(len(situation.panel.ids), np.nan)
        for settled in situation.settled:
            p_values = np.where(np.isnan(settled.pit[:, 0]), p_values, settled.pit[:, 0])
        p_values[situation.flags(situation.incidents, "data")] = np.nan
        split = self.strategy.observe(situation.panel, p_values, situation.seed)
        return [] if split is None else [self._request(situation.panel, split)]

    def _request(self, panel: Panel, split: Split) -> Request:
        reason, series = f"strategy {self.strategy.name}", panel.ids[split.rows].tolist()
        return Request("resplit", panel.cutoff, reason, series, True, split.calibration, split.training)
