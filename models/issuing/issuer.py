"""Everything that turns a panel into predictive distributions. A model version is a copy of it."""

from dataclasses import dataclass, replace

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, Texts
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.calibrators.conformal_gp import ConformalGpCalibrator
from paxcast.models.calibrators.normalised import CAUTIOUS
from paxcast.models.calibrators.protocol import Calibrator
from paxcast.models.distribution import Distribution
from paxcast.models.issuing.bounds import fallback, limited, plausible, widest_scale
from paxcast.models.issuing.combination import Combination
from paxcast.models.issuing.issued import Issued
from paxcast.models.issuing.pool import Pool
from paxcast.models.issuing.scale import Scale
from paxcast.models.issuing.selection import Selection
from paxcast.models.protection import Protection
from paxcast.models.settled import Settled

COMBINATION, FALLBACK = "combination", "recent_median"


@stored("champion")
@dataclass
class Champion:
    """The fitted pool that is live, and the last days that its models were fitted on."""

    version: int
    pool: Pool
    shared_through: int
    local_through: Ints = axes("series", fill=NEVER)


@stored("issuer")
@dataclass
class Issuer:
    horizon: int
    champion: Champion
    combination: Combination
    selection: Selection
    scale: Scale
    calibrator: Calibrator
    protection: Protection | None
    ids: Texts = axes("series", fill="")
    frozen: bool = False
    """Whether the weights stay as they are, as strategies S1 to S6 ask."""
    unit: Floats | None = axes("series", default=None)
    """The panel's, in which all here was learned."""

    @property
    def leads(self) -> Ints:
        return np.arange(1, self.horizon + 1)

    @property
    def candidates(self) -> list[str]:
        return [*self.champion.pool.names, COMBINATION]

    def learn(self, settled: Settled, panel: Panel) -> None:
        """Update the weights, the scale and the calibration with one day's actuals."""
        if not self.frozen:
            self.combination.update(settled)
        self.scale.update(settled, panel)
        scale = np.where(self.scale.guessed(), np.nan, settled.scale)
        self.calibrator.update(replace(settled, scale=scale, steady=self.scale.steady(panel)))
        if self.protection is not None:
            self.protection.update(settled)

    def paths(self, members: Floats, leads: Ints) -> Floats:
        """Turn the pool's [series, lead, member] into [series, candidate, lead], the combination last."""
        paths = np.empty((len(members), len(self.candidates), len(leads)), dtype=np.float32)
        paths[:, :-1], paths[:, -1] = members.transpose(0, 2, 1), self.combination.combine(members, leads)
        return paths

    def issue(
        self, panel: Panel, paths: Floats, leads: Ints, capacity: Floats
    ) -> tuple[Issued, Distribution]:
        """Return the forecasts to publish, and their distribution before protection."""
        log, chosen = self.selection.apply(paths, leads)
        short = panel.short
        failed = np.isnan(log) | short[:, None]
        rows = np.flatnonzero(failed.any(axis=1))
        seasonality, days = self.champion.pool.seasonality, panel.cutoff + leads
        log[rows] = np.where(failed[rows], fallback(panel.take(rows), days, seasonality), log[rows])
        chosen = np.where(failed, len(self.candidates), chosen).astype(np.uint8)

        log, record = plausible(log, panel, leads, seasonality)
        named = 0.0 if seasonality is None else seasonality.named_days(panel, days)
        members = paths[:, :-1].transpose(0, 2, 1)
        rest = self.combination.error_of_the_rest(members, leads)
        scale = np.fmax(self.scale.expected(panel, leads, log, members, named), rest)
        scale = np.minimum(scale, widest_scale(log, panel, record)).astype(np.float32)
        point = _point(log, panel)
        if isinstance(self.calibrator, ConformalGpCalibrator):
            base = self.calibrator.from_gp(self.champion.pool.models["gp"], panel, leads, point, scale)
        else:
            base = self.calibrator.distribution(leads, point, scale)
        unit = None if panel.unit is None else panel.unit[:, None].astype(np.float32)
        base = limited(replace(base, unit=unit, own=_own_shapes(base, ~np.isnan(rest))), panel)
        published = base if self.protection is None else self.protection.protect(base)
        notes = np.full(len(panel.ids), None, dtype=object)
        borrowed = self.scale.borrowed(panel)
        tested = self.scale.tested()
        unknown = panel.unknown_bookings(days) & ~np.isnan(rest)
        for row in np.flatnonzero((failed | unknown).any(axis=1) | borrowed | (tested < self.horizon)):
            reasons = {
                f"only {panel.counts[row]} actuals, too few for the pool": short[row],
                "no pool member gave a forecast": failed[row].any() and not short[row],
                f"the bookings on hand are unknown for {unknown[row].sum()} of the days ahead": unknown[
                    row
                ].any(),
                "spread borrowed from the fleet": borrowed[row],
                f"too little history to test forecasts beyond {tested[row]} days, so cautious priors "
                "set their weights and bands": tested[row] < self.horizon and not borrowed[row],
            }
            notes[row] = "; ".join(reason for reason, holds in reasons.items() if holds)
        models = [*self.candidates, FALLBACK]
        return Issued(
            panel.cutoff, self.champion.version, models, published, panel.ids, chosen, notes, capacity
        ), base


def _own_shapes(base: Distribution, untried: Flags) -> Floats | None:
    """Give the cautious shape to the [series, lead] whose errors are not like those that were calibrated."""
    if not (base.logged and untried.any()):
        return base.own
    cells = untried[:, np.searchsorted(base.leads, base.tracked), None]
    return np.where(cells, CAUTIOUS, base.shapes).astype(np.float32)


def _point(log: Floats, panel: Panel) -> Floats:
    """Leave the log scale at five significant digits, so that a constant series gets its own value back."""
    point = panel.from_log(log.astype(float))
    least = 1 if panel.unit is None else panel.unit[:, None]
    digit = 10.0 ** (np.floor(np.log10(np.maximum(point, least))) - 4)
    return np.asarray(np.round(point / digit) * digit, dtype=np.float32)
