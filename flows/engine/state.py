"""All that a dataset carries from one night to the next."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from paxcast.data.days import NEVER
from paxcast.data.frequency import DAILY, Frequency
from paxcast.data.panel import Panel
from paxcast.data.plans import Plan
from paxcast.data.state.axes import positions, realign
from paxcast.data.state.storable import renamed, stored
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.calibrators.registry import CALIBRATORS
from paxcast.models.calibrators.split import SplitCalibrator
from paxcast.models.forecasters.registry import standard_pool
from paxcast.models.issuing.combination import Combination
from paxcast.models.issuing.issuer import COMBINATION, Champion, Issuer
from paxcast.models.issuing.pending import Pending
from paxcast.models.issuing.period_scale import PeriodScale
from paxcast.models.issuing.pool import Pool
from paxcast.models.issuing.scale import Scale
from paxcast.models.issuing.selection import Selection
from paxcast.models.leads import tracked_leads
from paxcast.models.protection import Protection
from paxcast.models.totals.dependence import PastErrors
from paxcast.models.totals.reconciliation import Aggregates, Residuals
from paxcast.monitoring.drift.periods import PeriodWatch
from paxcast.monitoring.drift.watch import DriftWatch
from paxcast.monitoring.error_watch import ErrorWatch
from paxcast.monitoring.incidents import Incidents
from paxcast.monitoring.leaderboard import Leaderboard
from paxcast.monitoring.policies.protocol import Policy, Request
from paxcast.monitoring.policies.registry import POLICIES
from paxcast.monitoring.policies.werner import Published

WITHDRAWN, RESHARDED = "", "resharded"
"""Values of `model_spec` that match no settings, and so cause a new first fit."""


def _upgrade(fields: dict[str, Any]) -> None:
    renamed(recipe="model_spec")(fields)
    # Before series had units, the drift watch saw some on a scale of its own. It reads those afresh.
    if (flags := fields.pop("magnified", None)) is not None:
        fields["drift"] = realign(fields["drift"], "series", np.where(flags, -1, np.arange(len(flags))))


@stored("state", _upgrade)
@dataclass
class State:
    """The models, detectors, incidents and waiting requests of a dataset, or of one of its shards."""

    cutoff: int
    """The last night that was run."""
    first_cutoff: int
    """Forecasts from before it belong to the warm-up: they are learned from, and never reported."""
    model_spec: str
    """The settings that cannot change without a new first fit."""
    versions: int
    """The highest model version given out, live or not."""
    issuer: Issuer
    pending: Pending
    drift: DriftWatch | PeriodWatch
    errors: ErrorWatch
    incidents: Incidents
    policy_name: str
    policy: Policy
    requests: list[Request] = field(default_factory=list)
    """Work asked for and not yet done, in the order to do it."""
    plans: list[Plan] = field(default_factory=list)
    """Those in force on the last night."""
    past_errors: PastErrors = field(default_factory=PastErrors)
    superseded: list[Pending] = field(default_factory=list)
    """Forecasts issued before a new first fit. They are still scored, but no longer learned from."""
    nights_before: int = 0
    """How many nights were run before `first_cutoff`."""
    residuals: Residuals | None = None
    """Kept only for MinT, like the next two."""
    aggregates: Aggregates | None = None
    direct: "State | None" = None
    """The state of the aggregates, which are forecast as a fleet of their own."""
    sharding: Sharding = field(default_factory=Sharding)
    """In a large fleet, the rest of this state is that of its first shard."""
    leaderboard: Leaderboard = field(default_factory=Leaderboard)
    frequency: Frequency = DAILY
    """What the cutoffs count."""

    @property
    def last_day(self) -> int:
        return self.frequency.last_day(self.cutoff)

    @classmethod
    def create(cls, panel: Panel, champion: Champion, settings: DatasetSettings) -> Self:
        """Make a state that has learned nothing, and stands on the day before the panel's cutoff."""
        series, horizon, calibration = len(panel.ids), settings.horizon, settings.calibration
        tracked, names = tracked_leads(horizon), champion.pool.names
        policy = POLICIES[settings.policy.name](series, panel.cutoff, settings.policy)
        calibrator = CALIBRATORS[calibration.method](series, tracked, calibration)
        if isinstance(policy, Published):
            calibrator = SplitCalibrator.create(
                series, tracked, calibration.window, normalised=False, frozen=True
            )
        method = calibration.protection
        issuer = Issuer(
            horizon,
            champion,
            Combination.create(series, tracked, len(names), champion.pool.priors),
            Selection.create(series, horizon, settings.errors),
            (Scale if panel.frequency.daily else PeriodScale).create(series, tracked),
            calibrator,
            None if method == "none" else Protection.create(calibration, series, tracked),
            panel.ids,
        )
        return cls(
            panel.cutoff - 1,
            panel.cutoff,
            model_spec(settings),
            champion.version,
            issuer,
            Pending.create(series, tracked),
            drift_watch(series, settings),
            ErrorWatch.create(series, [*names, COMBINATION], horizon, settings.errors),
            Incidents(),
            settings.policy.name,
            policy,
            residuals=Residuals.create(series) if settings.aggregation.reconciliation == "mint" else None,
            leaderboard=Leaderboard.create(panel),
            frequency=panel.frequency,
        )

    def inherit(self, old: "State") -> None:
        """Take over the incidents and the unscored forecasts of an earlier state of the same series."""
        self.incidents, self.drift = old.incidents, old.drift
        kept = [pending.between(NEVER, old.cutoff) for pending in old.superseded]
        self.superseded = [*kept, old.pending.between(old.first_cutoff, old.cutoff)]
        self.nights_before = old.nights_before + self.first_cutoff - old.first_cutoff

    def follow(self, panel: Panel) -> None:
        """Make room for the series that are new in the panel, and drop those that have left it."""
        if not np.array_equal(self.issuer.ids, panel.ids):
            moved = realign(replace(self, direct=None), "series", positions(self.issuer.ids, panel.ids))
            vars(self).update(vars(moved), direct=self.direct)
            self.issuer.ids = panel.ids

    def use(self, pool: Pool) -> None:
        """Replace the pool, keeping what was learned about the members that stay."""
        issuer = self.issuer
        if pool.names != issuer.champion.pool.names:
            members = positions(issuer.champion.pool.names, pool.names)
            candidates = np.append(members, len(issuer.champion.pool.names))
            issuer.combination = realign(issuer.combination, "member", members)
            issuer.combination.priors = pool.priors
            self.pending = realign(self.pending, "member", members)
            issuer.selection = realign(issuer.selection, "member", candidates)
            self.errors = realign(self.errors, "member", candidates)
            self.errors.candidates = [*pool.names, COMBINATION]
            if self.errors.latest is not None:
                self.errors.latest = replace(self.errors.latest, candidates=self.errors.candidates)
        issuer.champion = replace(issuer.champion, pool=pool)


def drift_watch(series: int, settings: DatasetSettings) -> DriftWatch | PeriodWatch:
    return (DriftWatch if settings.step.daily else PeriodWatch).create(series, settings.alarms)


def pool_names(panel: Panel, settings: DatasetSettings) -> list[str]:
    """Name the members that the settings ask for."""
    standard = standard_pool(settings.kind == "bookings", panel.outside, panel.frequency.daily)
    needed = ["gp"] if settings.calibration.method.startswith("conformal-gp") else []
    return list(dict.fromkeys([*(settings.forecast.pool or standard), *settings.forecast.extra, *needed]))


def model_spec(settings: DatasetSettings) -> str:
    """Sum up the settings on which the shape of the state depends."""
    return json.dumps(
        {
            "kind": settings.kind,
            "horizon": settings.horizon,
            "calibration": settings.calibration.spec,
            "arguments": settings.forecast.arguments,
            "strategy": settings.policy.spec,
        },
        sort_keys=True,
        # A function that was given from Python is among its arguments, as bytes.
        default=lambda pickled: hashlib.sha256(pickled).hexdigest(),
    )
