"""Running the costly members, and putting their quantiles into the form of a `Distribution`."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from paxcast.data.arrays import Floats, Ints
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.models.distribution import GRID, LEVELS, NORMAL
from paxcast.models.forecasters.costly import Costly
from paxcast.models.issuing.pool import MAX_LOG_EXCESS, Pool

_WIDEST_SIDE = 3.0
"""The most that a quantile lies out, in multiples of the usual. On a log scale one at zero is far out."""
_log = logging.getLogger(__name__)


def _student_t(levels: Floats) -> Floats:
    """Return Student's t with 3 degrees of freedom, at a mean size of 1."""
    return np.asarray(stdtrit(3, levels) / 1.1)


@dataclass(frozen=True)
class MemberForecast:
    """A costly member's forecast of one night, on the scale of the panel's `log`."""

    median: Floats
    """[series, lead]"""
    scale: Floats
    """[series, lead] the mean absolute error that its quantiles imply; NaN where it gave none."""
    shape: Floats
    """[series, tracked, grid] its quantiles less the median, in scales."""

    @classmethod
    def of(cls, levels: Floats, values: Floats, at_tracked: Ints) -> Self:
        """Fill in the levels between and beyond those given, by stretching Student's t to meet them."""
        median, others = values[..., levels == 0.5], levels != 0.5
        if not others.any():
            blank = np.full(median.shape[:2], np.nan, np.float32)
            return cls(median[..., 0], blank, np.zeros((1, len(at_tracked), len(GRID))))
        stretch = np.maximum((values[..., others] - median) / _student_t(levels[others]), 0)
        spread = np.array([np.interp(NORMAL, ndtri(levels[others]), unit) for unit in np.eye(others.sum())])
        inner = np.abs(_student_t(GRID)) * np.isin(GRID, LEVELS)
        scale = np.maximum(stretch @ spread @ inner / inner.sum(), 1e-6)
        relative = np.minimum(stretch[:, at_tracked] @ spread / scale[:, at_tracked, None], _WIDEST_SIDE)
        return cls(median[..., 0], scale.astype(np.float32), np.sort(relative * _student_t(GRID)))


def costly_members(pool: Pool) -> dict[str, Costly]:
    return {name: model for name, model in pool.models.items() if isinstance(model, Costly)}


def run_costly(
    pool: Pool, panel: Panel, members: Floats, leads: Ints, tracked: Ints, only: Collection[str] | None = None
) -> list[str]:
    """Put the costly members' medians into `members` [series, lead, member], and keep their quantiles.

    A warm-up runs `only` some. Return those that passed their time limit, so that it need not wait again.
    """
    found, timed_out = {}, []
    for name, model in costly_members(pool).items():
        if panel.short.all() or (only is not None and name not in only):
            continue
        seen = pool.seen_by(name, panel)
        try:
            made = model.quantiles(_with_known(seen.panel, panel), int(tracked[-1]))
        except Exception as error:  # Whatever other people's code does, the night goes on.
            cause = str(error) if isinstance(error, PaxcastError | TimeoutError) else repr(error)
            when = "" if only is None else " in the warm-up"
            _log.warning("%s gave no forecast%s: %s.", name, when, cause.rstrip("."))
            timed_out += [name] * isinstance(error, TimeoutError)
            continue
        values = seen.restore(made.values[:, leads - 1], (panel.cutoff + leads)[:, None])
        found[name] = MemberForecast.of(
            made.levels, _plausible(values, panel), np.searchsorted(leads, tracked)
        )
        members[..., pool.names.index(name)] = found[name].median
    panel.memo[MemberForecast] = leads, found
    return timed_out


def costly_forecasts(panel: Panel, leads: Ints) -> dict[str, MemberForecast]:
    """Return by name the costly members' forecasts from this panel. A warm-up wants fewer leads than ran."""
    made, found = panel.memo.get(MemberForecast, (leads, {}))
    at = np.searchsorted(made, leads)
    return {name: replace(f, median=f.median[:, at], scale=f.scale[:, at]) for name, f in found.items()}


def _with_known(adjusted: Panel, panel: Panel) -> Panel:
    """Give back the columns known ahead, in which a member may find more than their fitted effects."""
    given = replace(adjusted, known=panel.known)
    given.__dict__.update(log=adjusted.log)
    return given


def _plausible(values: Floats, panel: Panel) -> Floats:
    """Drop what the pool would drop of any member, and the series that are too short for it."""
    highest = np.fmax.reduce(panel.log, axis=1)[:, None, None] + MAX_LOG_EXCESS
    kept = (np.abs(values) <= highest) & ~panel.short[:, None, None]
    return np.where(kept, np.maximum(values, 0), np.nan).astype(np.float32)
