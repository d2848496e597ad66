"""The issuer, which turns a panel into predictive distributions. A model version is a copy of it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, Texts
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes, positions
from paxcast.data.state.storable import stored
from paxcast.models.calibrators.pooled import PRIOR_SHAPE, PooledCalibrator
from paxcast.models.calibrators.registry import Calibrator
from paxcast.models.calibrators.tracking import ConformalGpCalibrator
from paxcast.models.chunks import Runner, in_turn
from paxcast.models.distribution import Distribution
from paxcast.models.issuing.blend import Blend, Shares
from paxcast.models.issuing.bounds import fallback, limited, plausible, widest_scale
from paxcast.models.issuing.combination import Combination
from paxcast.models.issuing.costly_forecasts import costly_forecasts, costly_members, run_costly
from paxcast.models.issuing.issued import Issued
from paxcast.models.issuing.known import Gaps, allow_for_gaps
from paxcast.models.issuing.pool import Pool
from paxcast.models.issuing.scale import Scale
from paxcast.models.issuing.selection import Selection
from paxcast.models.leads import trend_error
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
    """The live pool, with the weights, scales and calibration that were learned of it."""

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
    """The unit of each series when its weights and scales were learned."""
    blend: Blend = field(default_factory=Blend)

    @property
    def leads(self) -> Ints:
        return np.arange(1, self.horizon + 1)

    @property
    def candidates(self) -> list[str]:
        return [*self.champion.pool.names, COMBINATION]

    def units_of(self, ids: Texts) -> Floats:
        """Return [series] the units in which these were learned, NaN for a new series."""
        units = np.ones(len(self.ids)) if self.unit is None else self.unit
        return np.append(units, np.nan)[positions(self.ids, ids)]

    def forecast(self, panel: Panel, run: Runner = in_turn) -> tuple[Floats, Gaps | None]:
        """Roll the pool forward, and return its [series, lead, member] with any gaps in the known columns."""
        pool, cutoff, leads = self.champion.pool, np.array([panel.cutoff]), self.leads
        pool.roll(panel)
        pool.solve(panel, leads, run)
        members = pool.predict(panel, cutoff, leads, run)[:, 0]
        gaps = allow_for_gaps(pool, self.combination, panel, leads, members)
        self.run_costly(panel, members, leads)
        return members, gaps

    def run_costly(
        self, panel: Panel, members: Floats, leads: Ints, only: Collection[str] | None = None
    ) -> list[str]:
        """Fill in the costly members, or `only` some. Return those that passed their time limit."""
        pool, tracked = self.champion.pool, self.combination.tracked
        self.blend.follow(costly_members(pool), len(panel.ids), tracked)
        return run_costly(pool, panel, members, leads, tracked, only)

    def weights(self) -> Floats:
        """Return [series, tracked, member] the weights in the median, of the combination and the blend."""
        return self.blend.weights(
            self.combination.weights(), self.champion.pool.names, self.combination.tracked
        )

    def learn(self, settled: Settled, panel: Panel) -> None:
        """Update the weights, the scale and the calibration with one day's actuals."""
        # The weights and the scale are those of the pool without its costly members, who often give nothing.
        rest = self.blend.update(settled, self.champion.pool.names, self.frozen)
        if not self.frozen:
            self.combination.update(rest)
        self.scale.update(rest, panel, self._noise(panel, np.array([settled.day])))
        scale = np.where(self.scale.guessed(), np.nan, settled.scale)
        self.calibrator.update(replace(settled, scale=scale, steady=self.scale.steady(panel)))
        if self.protection is not None:
            self.protection.update(settled)

    def paths(self, members: Floats, leads: Ints) -> Floats:
        """Turn the pool's [series, lead, member] into [series, candidate, lead], the combination last."""
        paths = np.empty((len(members), len(self.candidates), len(leads)), dtype=np.float32)
        names, tracked = self.champion.pool.names, self.combination.tracked
        rest = self.combination.combine(self.blend.without(members, names), leads)
        paths[:, :-1] = members.transpose(0, 2, 1)
        paths[:, -1] = self.blend.point(rest, members, names, tracked, leads)
        return paths

    def issue(
        self, panel: Panel, paths: Floats, leads: Ints, gaps: Gaps | None = None
    ) -> tuple[Issued, Distribution]:
        """Return the forecasts to publish, and their distribution before protection."""
        log, chosen = self.selection.apply(paths, leads)
        short = panel.short
        failed = np.isnan(log) | short[:, None]
        rows = np.flatnonzero(failed.any(axis=1))
        seasonality, days = self.champion.pool.seasonality, panel.cutoff + leads
        log[rows] = np.where(failed[rows], fallback(panel.take(rows), days, seasonality), log[rows])
        chosen = np.where(failed, len(self.candidates), chosen).astype(np.uint8)

        log, log_max = plausible(log, panel, leads, seasonality)
        named = 0.0 if seasonality is None else seasonality.named_days(panel, days)
        members = self.blend.without(paths[:, :-1].transpose(0, 2, 1), self.champion.pool.names)
        unblended, shares = self._unblended(panel, log, members, leads)
        rest = self.combination.error_of_the_rest(members, leads)
        noise = self._noise(panel, days)
        scale = np.fmax(self.scale.expected(panel, leads, unblended, members, named, noise), rest)
        scale = np.hypot(scale, np.hypot(trend_error(leads), gaps.added_scale if gaps else 0))
        if shares:
            self.blend.add_pending(panel.cutoff, shares, unblended, scale, self.combination.tracked, leads)
        blended = shares.scale(scale) if shares else scale
        base = self._calibrated(panel, leads, log, np.minimum(blended, widest_scale(log, panel, log_max)))
        unit = None if panel.unit is None else panel.unit[:, None].astype(np.float32)
        damped = isinstance(self.calibrator, PooledCalibrator)
        base = replace(base, unit=unit, own=_own_shapes(base, ~np.isnan(rest)), damped=damped)
        base = limited(shares.shaped(base, scale) if shares else base, panel)
        published = base if self.protection is None else self.protection.protect(base)
        lacking = {"the bookings on hand are": panel.unknown_bookings(days) & ~np.isnan(rest)}
        lacking |= {f"{name} is": flags for name, flags in gaps.missing.items()} if gaps else {}
        notes = self._notes(panel, failed, lacking)
        models, capacity = [*self.candidates, FALLBACK], np.full(len(panel.ids), np.nan)
        version = self.champion.version
        issued = Issued(panel.cutoff, version, models, published, panel.ids, chosen, notes, capacity)
        return replace(issued, frequency=panel.frequency), base

    def _noise(self, panel: Panel, days: Ints) -> Floats | float:
        """Return [series, day] the calendar's factor on the scale. With bookings, they hold that noise."""
        seasonality = self.champion.pool.seasonality
        return seasonality.noise_factor(panel, days) if seasonality and panel.bookings is None else 1.0

    def _unblended(
        self, panel: Panel, log: Floats, members: Floats, leads: Ints
    ) -> tuple[Floats, Shares | None]:
        """Return what the log forecast would be without the costly members, and their shares."""
        if not (given := costly_forecasts(panel, leads)):
            return log, None
        seasonality, rest = self.champion.pool.seasonality, self.combination.combine(members, leads)
        shares = self.blend.shares(given, np.isnan(rest), self.combination.tracked, leads)
        rest = np.where(np.isnan(rest), fallback(panel, panel.cutoff + leads, seasonality), rest)
        return np.where(shares.median.any(axis=0), plausible(rest, panel, leads, seasonality)[0], log), shares

    def _calibrated(self, panel: Panel, leads: Ints, log: Floats, scale: Floats) -> Distribution:
        point, scale = _point(log, panel), scale.astype(np.float32)
        if not isinstance(self.calibrator, ConformalGpCalibrator):
            return self.calibrator.distribution(leads, point, scale)
        gp = next(model for model in self.champion.pool.models.values() if model.traits.gives_variance)
        return self.calibrator.from_gp(gp, panel, leads, point, scale)

    def _notes(self, panel: Panel, failed: Flags, lacking: dict[str, Flags]) -> Texts:
        """Write each series' note. `lacking` flags [series, lead] each unknown input, by its first words."""
        notes, short = np.full(len(panel.ids), None, dtype=object), panel.short
        step = panel.frequency.name
        borrowed, tested = self.scale.borrowed(panel), self.scale.tested()
        days = {name: flags.sum(axis=1) for name, flags in lacking.items()}
        noted = failed.any(axis=1) | borrowed | (tested < self.horizon) | (sum(days.values()) > 0)
        for row in np.flatnonzero(noted):
            reasons = {
                f"only {panel.counts[row]} actuals, too few for the pool": short[row],
                "no pool member gave a forecast": failed[row].any() and not short[row],
                **{f"{name} unknown for {n[row]} of the {step}s ahead": n[row] for name, n in days.items()},
                "spread borrowed from the fleet": borrowed[row],
                f"too little history to test forecasts beyond {tested[row]} days, so cautious priors "
                "set their weights and bands": tested[row] < self.horizon and not borrowed[row],
            }
            notes[row] = "; ".join(reason for reason, holds in reasons.items() if holds)
        return notes


def _own_shapes(base: Distribution, untried: Flags) -> Floats | None:
    """Use the prior shape for the [series, lead] whose errors are unlike those that were calibrated."""
    if not (base.logged and untried.any()):
        return base.own
    cells = untried[:, np.searchsorted(base.leads, base.tracked), None]
    return np.where(cells, PRIOR_SHAPE, base.shapes).astype(np.float32)


def _point(log: Floats, panel: Panel) -> Floats:
    """Convert logs to values, at five significant digits so that a constant series gets its own back."""
    point = panel.from_log(log.astype(float))
    least = 1 if panel.unit is None else panel.unit[:, None]
    digit = 10.0 ** (np.floor(np.log10(np.maximum(point, least))) - 4)
    return np.asarray(np.round(point / digit) * digit, dtype=np.float32)
