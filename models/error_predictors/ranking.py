"""Ranking the candidates over the fleet, with the Wilcoxon signed-rank test between neighbours.

As in Table 3 of Candela et al. (2020). The statistic is W = Σ sign(dᵢ) · rank(|dᵢ|), where dᵢ is the
difference of two candidates' errors on series i.

>>> errors = np.linspace(0.1, 0.2, 8)[:, None] * [2, 1]
>>> [(place.model, place.tied_with_next) for place in rank(errors, ["holt", "ses"])]
[('ses', False), ('holt', False)]
"""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.models.statistics import mean_known

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Rank:
    """One candidate's place in a ranking."""

    model: str
    mean: float
    sd: float
    p_value: float
    """Of no difference from the next candidate; NaN for the last. It takes the series as independent."""

    @property
    def tied_with_next(self) -> bool:
        return self.p_value >= _SIGNIFICANCE


def rank(errors: Floats, candidates: list[str]) -> list[Rank]:
    """Order the candidates by their mean over [series, candidate] errors, best first.

    A candidate is compared with the last one on the series that both forecast, so that covering only the
    easy series does not win.
    """
    means = mean_known(errors.T)
    excess = mean_known((errors - errors[:, -1:]).T)
    order = [at for at in np.argsort(excess, kind="stable") if not np.isnan(means[at])]
    return [
        Rank(
            candidates[at],
            float(means[at]),
            float(np.nanstd(errors[:, at])),
            np.nan if after is None else _wilcoxon(errors[:, at] - errors[:, after]),
        )
        for at, after in zip(order, [*order[1:], None], strict=False)
    ]


def _wilcoxon(differences: Floats) -> float:
    from scipy.stats import wilcoxon

    differences = differences[np.abs(differences) > 0]
    # Left to itself, scipy enumerates sign flips for a small sample with ties, which takes a second.
    method = "exact" if len(differences) <= 25 else "asymptotic"
    return float(wilcoxon(differences, method=method).pvalue) if len(differences) else 1.0
