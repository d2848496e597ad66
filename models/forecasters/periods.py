"""The pool members for weeks, months and quarters, which have too few values for the daily ones."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.boosted import Boosted
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.learner import Features
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.seasonality.model import Seasonality
from paxcast.models.seasonality.periods import fit_periods
from paxcast.models.statistics import median

_RATES = np.array([0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 0.8, 1.0])
"""The smoothing rates of the level, among which each series' last `_MEMORY` errors choose."""
_MEMORY, _DAMPING = 30, 0.5
_GROWTH_YEARS, _MOST_GROWTH, _SHOCK = 8, 0.15, 0.3
"""Growth is a mean of capped changes on the year before. One that is well beyond `_SHOCK` does not count."""
_COLLAPSE, _OF_THE_GAP, _OF_THE_RISE = 0.45, 0.6, 0.9
"""After a fall of so much in logs, a series regains a share of the gap, or if less of its rise so far."""


@stored("holt_winters")
@dataclass
class HoltWinters(Forecaster):
    """Exponential smoothing with a drift, a damped trend and a season, averaged over its best rates."""

    drift: float = 0.8
    """The share of the long-run growth that goes on. The Theta method has a half."""
    trend_rate: float = 0.0
    pattern_rate: float = 0.0
    """How fast it learns what the calendar's yearly shape leaves."""
    reverts: bool = False
    """Return toward the level of the last two years."""
    recovers: bool = True
    """Expect a recovery from a collapse to go on."""

    traits = Traits(prior=0.0)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        return self.forecast(panel, Cases.every(panel, origins, leads))

    def forecast(self, panel: Panel, cases: Cases) -> Floats:
        year, rows, origins, grids = panel.frequency.year, cases.rows, cases.origins, self.states(panel)
        level, trend, growth, recovery = (each.at(rows, origins) for each in grids[:4])
        damping, coming = _DAMPING ** (1 / year), recovery * self.recovers
        if self.reverts:
            usual = grids[0].mean(rows, origins - 2 * year + 1, origins)
            coming = np.where(coming > 0, coming, np.clip(usual - level, -_SHOCK, _SHOCK))
        change = self.drift * growth * cases.leads - coming * np.expm1(-cases.leads / year)
        change += trend * damping * (1 - damping**cases.leads) / (1 - damping)
        return np.asarray(level + change + np.nan_to_num(grids[5].at(rows, cases.last_like(year))))

    def states(self, panel: Panel) -> list[Grid]:
        """Return the level, the trend, the growth, the recovery to come, the usual error and the season."""
        rates = (float(self.drift), float(self.trend_rate), float(self.pattern_rate))
        if (key := ("holt_winters", rates)) not in panel.memo:
            panel.memo[key] = _smooth(panel.log, panel.frequency.year, np.array(rates))
        return [Grid(each, panel.start) for each in panel.memo[key]]


@stored("period_theta")
@dataclass
class Theta(HoltWinters):
    """A smoother with a drift. It also fits the calendar's effects for the whole pool."""

    traits = Traits(shared=True, sees="observed", prior=0.0, fits_calendar=True)
    seasonality: Seasonality | None = None

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        if panel.frequency.daily:
            raise PaxcastError("period_theta is for weeks, months and quarters. Use theta for days.")
        return replace(self, seasonality=replace(fit_periods(panel), horizon=horizon))

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        assert self.seasonality is not None
        adjusted = self.seasonality.adjust(panel, year=True)
        return adjusted.restore(super().predict(adjusted.panel, origins, leads), origins[:, None] + leads)


@stored("year_on_year")
@dataclass
class YearOnYear(Forecaster):
    """The same step last year, with the change of level since then and the long-run growth."""

    traits = Traits(prior=0.0)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        cases, (level, _, growth, *_) = Cases.every(panel, origins, leads), HoltWinters().states(panel)
        rows, then = cases.rows, cases.last_like(panel.frequency.year)
        moved = level.at(rows, cases.origins) - level.at(rows, then - 1)
        steps = cases.leads + (cases.origins - then) / 2
        # Half of a small change of level is noise, but a large one is real.
        moved -= np.clip(moved, -_SHOCK, _SHOCK) / 2
        return Grid.of_logs(panel).at(rows, then) + moved + 0.7 * growth.at(rows, cases.origins) * steps


@stored("period_boosted")
@dataclass
class PeriodBoosted(Boosted):
    """One gradient-boosted model for the fleet, which corrects a smoother by the series' last years."""

    traits = Traits(shared=True, prior=0.0)

    def features(self, panel: Panel, cases: Cases) -> Features:
        rows, origins, year, log = cases.rows, cases.origins, panel.frequency.year, Grid.of_logs(panel)
        level, _, growth, recovery, noise, _ = (
            each.at(rows, origins) for each in HoltWinters().states(panel)
        )
        spans = sorted({1, 2, max(year // 4, 3), year, 2 * year, 4 * year})
        relative: dict[str, Floats] = {
            f"mean_{span}": log.mean(rows, origins - span + 1, origins) - level for span in spans
        }
        for back in range(3):
            then = cases.last_like(year) - back * year
            around = log.mean(rows, then - year // 2, np.minimum(then + year // 2, origins))
            relative[f"season_{back}"] = log.at(rows, then) - around
        relative["season"] = median([relative[f"season_{back}"] for back in range(3)])
        relative |= {"growth": growth * cases.leads, "recovery": recovery}
        unit = np.sqrt(noise + 1e-3)
        columns: dict[str, Floats | Ints] = {name: values / unit for name, values in relative.items()}
        return Features(
            HoltWinters().forecast(panel, cases), unit, columns | {"lead": cases.leads, "noise": unit}
        )


@compiled
def _smooth(log: Floats, year: int, rates: Floats) -> Floats:
    """Return [state, series, step] the grids of `HoltWinters.states`, NaN before a series' first actual."""
    (drift, trend_rate, pattern_rate), out = rates, np.full((6, *log.shape), np.nan, np.float32)
    damping, kept = _DAMPING ** (1 / year), 1 - 1 / (_GROWTH_YEARS * year)
    for row in range(len(log)):
        level, trend, loss = np.zeros((3, len(_RATES)))
        pattern, weights = np.zeros(year), np.ones(len(_RATES))
        count, gap, noise, changes, counted, growth = 0, 0, 0.0, 0.0, 0.0, 0.0
        now, slope, slow, peak, trough = 0.0, 0.0, 0.0, 0.0, 0.0
        for step, y in enumerate(log[row]):
            if not np.isnan(y) and not count:
                level[:], now, slow, peak, trough, count = y, y, y, y, y, 1
            elif not np.isnan(y):
                adjusted, count = y - pattern[step % year] - drift * growth, count + 1
                error, bound = adjusted - now - damping * slope, 3 * noise + 0.01 if count > 4 else np.inf
                # The error after a gap says nothing of the rates, and the level before it little.
                memory = np.inf if gap else min(count - 1, _MEMORY)
                for at, rate in enumerate(_RATES):
                    own, gain = adjusted - level[at] - damping * trend[at], 1 - (1 - rate) ** (1 + gap)
                    level[at] += drift * growth + damping * trend[at] + max(gain, 1 / count) * own
                    trend[at] = damping * trend[at] + trend_rate * rate * min(max(own, -bound), bound)
                    loss[at] += (abs(own) - loss[at]) / memory
                least, total, now, slope = min(loss) + 1e-6, 0.0, 0.0, 0.0
                for at in range(len(_RATES)):
                    weights[at] = (least / (loss[at] + 1e-6)) ** (min(count - 1, _MEMORY) / 2)
                    total, now = total + weights[at], now + weights[at] * level[at]
                    slope += weights[at] * trend[at]
                now, slope, noise = (
                    now / total,
                    slope / total,
                    noise + (min(abs(error), bound) - noise) / memory,
                )
                if abs(error) < 2 * bound and not gap:
                    pattern[step % year] += pattern_rate * (adjusted + drift * growth - now)
                change = y - log[row, step - year] if step >= year else np.nan
                if not np.isnan(change):
                    weight = 1 / (1 + (change / (_SHOCK + 3 * noise)) ** 4)
                    changes = kept * changes + weight * min(max(change, -_MOST_GROWTH), _MOST_GROWTH)
                    counted = kept * counted + weight
                    growth = changes / (counted + 1.5 * year) / year
                slow += (now - slow) / min(count, year / 2)
                peak = max(slow, peak - 0.03 / year)
                trough = now if now >= peak else min(trough, now)
            gap = gap + 1 if count and np.isnan(y) else 0
            if count:
                recovery = min(_OF_THE_GAP * (peak - now), _OF_THE_RISE * (now - trough))
                recovery *= peak - trough > _COLLAPSE + 3 * noise
                for state, value in enumerate((now, slope, growth, recovery, noise, pattern[step % year])):
                    out[state, row, step] = value
    return out
