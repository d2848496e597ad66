"""The scale of weeks, months and quarters. A series has few errors, so each borrows from the fleet."""

from dataclasses import dataclass, replace

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.issuing.scale import Scale
from paxcast.models.leads import independent_errors, interpolate
from paxcast.models.settled import Settled
from paxcast.models.statistics import mean_known, quantile

_MEMORY, _OWN_RECORD = 36, 24
"""The errors that the running means remember, and the fewest with which a series' scale is called its own."""
_PRIOR_ERRORS, _PRIOR_SERIES = 3.0, 3.0
_DEFAULT_SCALE, _GROWTH = 0.12, 0.25
"""Without a fleet: the error one step ahead, and the power of the lead by which it grows."""
_RECENT_SHARE = 0.4
_TREND_ERROR = 0.03
"""The usual error of a year's growth, of which a calm history shows too little."""
_ORDINARY_CHANGE, _SHOCK_SHARE = 0.2, 0.3
"""A change on last year beyond the first and the noise adds this share of itself to a year's error."""


@stored("period_scale")
@dataclass
class PeriodScale(Scale):
    """The error one step ahead, times its growth with the lead. Both are drawn toward the fleet's."""

    def borrowed(self, panel: Panel) -> Flags:
        return np.asarray(self.count[:, 0] < _OWN_RECORD)

    def guessed(self) -> Flags:
        return np.asarray(self.count[:, :1] <= 2 * _PRIOR_ERRORS)

    def tested(self) -> Ints:
        return np.full(len(self.count), self.tracked[-1])

    def update(self, settled: Settled, panel: Panel, noise: Floats | float = 1.0) -> None:
        # The errors around a shock say nothing of calm times, and `expected` allows for them apart.
        calm = _upheaval(panel, settled.day - np.append(0, settled.leads)) == 0
        point = np.where(calm[:, :1] & calm[:, 1:], settled.point, np.nan)
        super().update(replace(settled, point=point), panel, noise)
        self.count = np.minimum(self.count, _MEMORY)

    def expected(
        self,
        panel: Panel,
        leads: Ints,
        point: Floats,
        members: Floats,
        named: Floats | float = 0.0,
        noise: Floats | float = 1.0,
    ) -> Floats:
        log, errors = np.log(self.usual + 1e-4), independent_errors(self.count, self.tracked)
        recent = np.log((1 - _RECENT_SHARE) * self.usual[:, :1] + _RECENT_SHARE * self.fast[:, None] + 1e-4)
        # Series differ more in their noise than in how it grows, so one error says more of that.
        first = _toward_fleet(recent, errors[:, :1] ** 2, np.log(_DEFAULT_SCALE))
        first += np.log(2) * panel.short[:, None]
        powers = np.log(self.tracked)
        growth = _toward_fleet(np.clip(log - log[:, :1], 0, 0.6 * powers), errors, _GROWTH * powers)
        usual = np.exp(first + np.maximum.accumulate(growth, axis=1))
        usual = interpolate(usual, self.tracked, leads, axis=1)
        years, upheaval = leads / panel.frequency.year, _upheaval(panel, np.array([panel.cutoff]))
        unseen = np.hypot(_SHOCK_SHARE * upheaval * np.sqrt(years), _TREND_ERROR * years)
        return np.asarray(np.tanh(np.hypot(usual * self._level_factor(point, panel.kind), unseen)))


def _upheaval(panel: Panel, steps: Ints) -> Floats:
    """Return [series, step] how far beyond the ordinary the last three steps lay from the year before's."""
    year, recent = panel.frequency.year, steps[:, None] - np.arange(3)
    changes = panel.log - panel.at(panel.log, np.arange(panel.start, panel.cutoff + 1) - year)
    noise = quantile(np.abs(np.diff(changes[:, -4 * year :], prepend=np.nan)), 0.5)[:, None]
    change = np.abs(mean_known(panel.at(changes, recent)))
    return np.asarray(np.fmax(change - _ORDINARY_CHANGE - 2 * noise, 0))


def _toward_fleet(own: Floats, errors: Floats, prior: Floats | float) -> Floats:
    """Weigh [series, lead] figures by their errors against the fleet's, and those against a prior."""
    trust = np.where(np.isnan(own), 0, errors / (errors + _PRIOR_ERRORS))
    series = trust.sum(axis=0)
    fleet = prior + np.nan_to_num(quantile(own, 0.5, axis=0) - prior) * series / (series + _PRIOR_SERIES)
    return np.asarray(fleet + trust * np.nan_to_num(own - fleet))
