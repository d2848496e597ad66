"""What MLflow is to be told of a commit, as plain values that can wait in the journal."""

import math
import uuid
from typing import Any

from pydantic import BaseModel, Field

from paxcast.flows.storage.home import Role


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

    def ranked(self) -> list[str]:
        """Return the candidates' names, best first."""
        losses = {name: next(iter(metrics.values())) for name, metrics in self.candidates.items()}
        return sorted(losses, key=lambda name: math.inf if math.isnan(losses[name]) else losses[name])


class CommitRecord(BaseModel):
    cutoff: int
    step: int
    """Nights since the first."""
    scores: dict[str, float]
    decisions: list[Decision]
