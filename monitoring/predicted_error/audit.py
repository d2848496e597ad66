"""One night's forecasts, kept until their whole horizon is known."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.draws import uniform
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.error_predictors.cases import ErrorFeatures, LabelledErrors
from paxcast.models.error_predictors.measure import mean_known, natural, period_errors

_CASES_PER_AUDIT = 1000
"""Cases sampled from a night. They are alike, so more would enlarge the state and teach little."""
_MAX_EXAMPLES = 8000
"""More examples train a slightly better predictor, and are rewritten with the state every night."""
_MEMORY_DAYS = 730
"""Days in which an example's chance of being kept falls by e. Longer keeps more of the rare shocks."""
_DRAW = "ledger"
"""Seeds the sample. Changing it would change which examples are kept."""


@stored("error_audit")
@dataclass(frozen=True)
class Audit:
    """One night's forecasts by every candidate and their predicted errors, kept until they can be scored."""

    cutoff: int
    predictor: str
    cases: ErrorFeatures
    """A sample of the series, which become training examples."""
    case: Ints = axes("series", fill=-1)
    """Where each series stands in `cases`, or -1."""
    base: Floats = axes("series")
    offsets: Floats = axes("series", "member", "lead")
    """The paths less `base`, in half precision."""
    scale: Floats = axes("series")
    mean: Floats = axes("series", "member", "1 + period")
    spread: Floats = axes("series", "member", "1 + period")

    @classmethod
    def of(
        cls,
        panel: Panel,
        paths: Floats,
        cases: ErrorFeatures,
        scale: Floats,
        by: str,
        mean: Floats,
        spread: Floats,
    ) -> Self:
        base = np.nan_to_num(mean_known(paths[:, -1]), posinf=0, neginf=0).astype(np.float32)
        offsets = (paths - base[:, None, None]).astype(np.float16)
        # Rounding would turn a forecast of zero into 0.0001, whose sMAPE against zero is the worst there is.
        offsets[paths <= 0] = -np.inf
        sample = np.sort(np.argsort(uniform(panel.keys, panel.cutoff, 0, "audit"))[:_CASES_PER_AUDIT])
        case = np.full(len(paths), -1)
        case[sample] = np.arange(len(sample))
        return cls(panel.cutoff, by, cases.take(sample), case, base, offsets, scale, mean, spread)

    def without_cases(self) -> Self:
        return replace(self, cases=self.cases.take(np.arange(0)), case=np.full(len(self.case), -1))

    def errors(self, panel: Panel, edges: Ints) -> Floats:
        """Return [series, candidate, period] the errors at the leads between `edges`."""
        first, last = int(edges[0]), int(edges[-1])
        forecasts = natural(self.offsets[..., first:last] + self.base[:, None, None], panel)
        truth = panel.at(panel.y, self.cutoff + np.arange(first + 1, last + 1))
        return period_errors(forecasts, truth, edges - first, self.scale)

    def added_to(self, kept: LabelledErrors | None, panel: Panel, errors: Floats) -> LabelledErrors | None:
        """Return the training examples with this audit's among them.

        They are a bounded random sample of all past cases, in which a case's chance falls with age.
        """
        rows = np.flatnonzero((self.case >= 0) & ~np.isnan(errors[:, -1]).all(axis=1))
        gumbel = -np.log(-np.log(uniform(panel.keys[rows], self.cutoff, 0, _DRAW)))
        priority = self.cutoff / max(_MEMORY_DAYS, 8 * self.offsets.shape[2]) + gumbel
        cases = self.cases.take(self.case[rows])
        new = LabelledErrors(
            np.full(len(rows), self.cutoff), cases, errors[rows], self.mean[rows, :, 0], priority
        )
        if not len(new):
            return kept
        if kept is None:
            return new
        kept = replace(kept, cases=kept.cases.resized(cases.steps)).join(new)
        if len(kept) > 1.1 * _MAX_EXAMPLES:
            kept = kept.take(np.sort(np.argsort(-kept.priority)[:_MAX_EXAMPLES]))
        return kept
