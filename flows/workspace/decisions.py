"""The record of a night or a repair for MLflow, as plain values that can wait in the journal."""

import hashlib
import math
import re
import uuid
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, Field

from paxcast.data.days import to_date
from paxcast.flows.engine.steps import Night
from paxcast.flows.results.summary import describe_actions
from paxcast.flows.workspace.home import Role
from paxcast.models.issuing.costly_forecasts import costly_members
from paxcast.monitoring.alarm import Alarm


class Decision(BaseModel):
    """A fit, a selection, a repair or a rollback: one run, with a child run for each candidate."""

    token: str = Field(default_factory=lambda: uuid.uuid4().hex)
    """Marks its runs and its model version, so that a second delivery finds the first."""
    work: str
    cutoff: int
    cause: str
    verdict: str
    tags: dict[str, str] = {}
    params: dict[str, str] = {}
    candidates: dict[str, dict[str, float]] = {}
    """The same metrics for each. They are ranked by the first, lowest first."""
    actions: list[dict[str, Any]] = []
    role: Role | None = None
    """Of the model version that it made, if any."""
    version: int = 0
    promoted: bool = False
    opponent: int = 0
    """The champion that this version was tried against, if it had a trial."""

    def ranked(self) -> list[str]:
        """Return the candidates' names, best first."""
        losses = {name: next(iter(metrics.values())) for name, metrics in self.candidates.items()}
        return sorted(losses, key=lambda name: math.inf if math.isnan(losses[name]) else losses[name])


class CommitRecord(BaseModel):
    """What MLflow is told of one commit: the night's scores, and any decisions."""

    cutoff: int
    step: int
    """Nights since the first."""
    scores: dict[str, float]
    decisions: list[Decision]
    leaderboard: list[dict[str, Any]] = []


def record(
    night: Night, cause: str | None, predictor_version: int, incidents: list[Alarm], champion: int
) -> CommitRecord:
    """Describe a night, or a repair with its cause. `champion` is the version that was live before it.

    A new error predictor gets the version given.
    """
    outcome = night.outcome
    scores = {} if outcome.issued is None else _scores(night) | {"open_incidents": float(len(incidents))}
    decisions = []
    if outcome.version is not None or outcome.actions:
        decisions.append(_forecaster_decision(night, cause, incidents, champion))
    if (training := outcome.training) is not None:
        decisions.append(
            Decision(
                work="error-predictor training",
                cutoff=outcome.cutoff,
                cause=cause or "first fit",
                verdict=training.note,
                tags=_data_seen(night) | {"cases": str(training.cases)},
                params={key: str(value) for key, value in night.settings.errors.model_dump().items()},
                candidates=training.metrics,
                role="error-predictor",
                version=predictor_version,
                promoted=True,
            )
        )
    step = night.state.nights_before + night.state.cutoff - night.state.first_cutoff
    rows = outcome.standings.rows() if outcome.standings else []
    return CommitRecord(
        cutoff=outcome.cutoff, step=step, scores=scores, decisions=decisions, leaderboard=rows
    )


def _forecaster_decision(night: Night, cause: str | None, incidents: list[Alarm], champion: int) -> Decision:
    outcome, settings = night.outcome, night.settings
    version, actions = outcome.version, outcome.actions
    counts = Counter[tuple[str, str]]((action.action, action.outcome) for action in actions)
    verdict = describe_actions(counts)
    candidates, work = {}, "rollback" if ("rollback", "applied") in counts else "repair"
    if outcome.selected is not None:
        work = "selection"
        candidates = outcome.selected.metrics()
        verdict += outcome.selected.lines()
    if version is not None:
        work, candidates = "retraining" if actions else "fit", version.candidates
        # This is kept for good, so it says what happened. The alias says which version is the champion.
        fate = "became the champion" if version.promoted else f"lost its trial against version {champion}"
        verdict.insert(0, f"Version {version.number} {fate} on {to_date(outcome.cutoff)}.")
    elif work == "rollback":
        verdict.append(f"Version {night.state.issuer.champion.version} became the champion again.")
    opponent = champion if version and {"champion", "challenger"} <= candidates.keys() else 0
    if version:
        names = {"champion": f"v{champion} (defending)", "challenger": f"v{version.number} (challenger)"}
        candidates = {
            names.get(name, f"{name} in v{version.number}"): row for name, row in candidates.items()
        }
    revisions = {
        re.sub(r"\W", ".", name) + ".revision": member.revision
        for name, member in costly_members(night.state.issuer.champion.pool).items()
        if member.revision
    }
    tags = _data_seen(night) | revisions
    if alarm := _alarms_behind(night, cause or "", incidents):
        tags["alarm"] = alarm
    return Decision(
        work=work,
        cutoff=outcome.cutoff,
        cause=cause or (version.reason if version else work),
        verdict=" ".join(verdict),
        tags=tags,
        # Only these: the arguments of a user's own model could hold a secret.
        params={
            "kind": settings.kind,
            "horizon": str(settings.horizon),
            "country": settings.country or "none",
            "seed": str(settings.seed),
            "policy": settings.policy.name,
            "calibration": settings.calibration.method,
            "pool": ", ".join(night.state.issuer.champion.pool.names),
        }
        | revisions,
        candidates=candidates,
        actions=[vars(action) for action in actions],
        role="forecaster" if version else None,
        version=version.number if version else 0,
        promoted=version is not None and version.promoted,
        opponent=opponent,
    )


def _alarms_behind(night: Night, cause: str, incidents: list[Alarm]) -> str:
    """Quote the first few open alarms of the kind that the cause names, the fleet's first."""
    concerned = {None, *(action.unique_id for action in night.outcome.actions)}
    messages = [
        alarm.message
        for alarm in sorted(incidents, key=lambda alarm: alarm.scope)
        if alarm.unique_id in concerned and f"{alarm.kind.replace('_', '-')} alarm" in cause
    ]
    return " ".join(messages[:3])


def _data_seen(night: Night) -> dict[str, str]:
    panel, others = night.observed, night.state.sharding
    digest = hashlib.sha256((panel.digest + others.digest).encode()).hexdigest() if others.digest else None
    return {
        "data.first": str(to_date(panel.frequency.first_day(panel.start))),
        "data.last": str(to_date(panel.last_day)),
        "data.series": str(len(panel.ids) + others.series),
        "data.actuals": str(panel.counts.sum() + others.actuals),
        "data.sha256": (digest or panel.digest)[:16],
    }


def _scores(night: Night) -> dict[str, float]:
    scores = {"champion_version": float(night.state.issuer.champion.version)}
    parts = [table for name, table in night.outcome.rows if name == "scores" and len(table)]
    if not parts:
        return scores
    table = pa.concat_tables(parts)
    y, low, median, high, crps, naive = (
        table[name].to_numpy().astype(float) for name in ("y", "q05", "q50", "q95", "crps", "naive_error")
    )
    error, compared = np.abs(y - median), ~np.isnan(naive)
    scores |= {"crps": crps.mean(), "mae": error.mean(), "coverage_90": np.mean((low <= y) & (y <= high))}
    if naive[compared].sum() > 0:
        scores["mae_over_seasonal_naive"] = error[compared].sum() / naive[compared].sum()
    return scores
