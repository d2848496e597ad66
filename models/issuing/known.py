"""The days ahead on which a column known ahead has no value, and what that adds to the band."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.issuing.combination import Combination
from paxcast.models.issuing.pool import Pool

_DAYS = 84
"""How many of a column's last days say whether it is usually given."""


@dataclass(frozen=True)
class Gaps:
    """The values missing from the columns known ahead, and the uncertainty that they add."""

    missing: dict[str, Flags]
    """[series, lead] by column."""
    added_scale: Floats
    """[series, lead] the mean absolute log error that comes of not knowing those values."""


def allow_for_gaps(
    pool: Pool, combination: Combination, panel: Panel, leads: Ints, members: Floats
) -> Gaps | None:
    """Find the gaps, and blank in `members` [series, lead, member] the forecasts that needed the values.

    Those are of members that read a column themselves. The others have its expected effect from the calendar.
    """
    curves = pool.seasonality.curves if pool.seasonality else {}
    read = [_columns_read(pool.models.get(name)) for name in pool.names]
    missing = _missing_ahead(panel, leads)
    # A registered model is given no columns at all.
    for name in sorted(set(curves).union(*read) - panel.known.keys()):
        missing[name] = np.ones(members.shape[:2], bool)
    if not missing:
        return None
    added = np.zeros(members.shape[:2], np.float32)
    for name, blank in missing.items():
        members[blank[..., None] & np.array([name in columns for columns in read])] = np.nan
        if pool.seasonality and name in curves:
            added = np.hypot(added, blank * pool.seasonality.column_error(panel, name, panel.cutoff + leads))
    if panel.bookings is not None:
        # Bookings on hand already hold the effect, so it matters only as far as other members count.
        traits = map(pool.traits, pool.names)
        moved = added[..., None] * np.array([not (each.reads_bookings or each.needs) for each in traits])
        shift = combination.combine(members + moved, leads) - combination.combine(members, leads)
        added = shift.astype(np.float32)
    return Gaps(missing, np.nan_to_num(added).astype(np.float32))


def _columns_read(model: object) -> set[str]:
    """Name the columns among a fitted member's features."""
    return {name.removeprefix("known:") for name in getattr(model, "names", ()) if name.startswith("known:")}


def _missing_ahead(panel: Panel, leads: Ints) -> dict[str, Flags]:
    """Flag [series, lead] where each column lacks a value. One that is usually blank lacks none."""
    found = {}
    for name, values in panel.known.items():
        blank = np.isnan(panel.at(values, panel.cutoff + leads))
        rows = np.flatnonzero(blank.any(axis=1))
        recent, days = _recent_values(panel, values, rows)
        ran = (~np.isnan(np.take_along_axis(panel.y[rows], np.maximum(days, 0), 1)) & (days >= 0)).sum(axis=1)
        given = (~np.isnan(recent)).reshape(len(rows), _DAYS // 7, 7).sum(axis=1)
        usual = (given > 0) & (2 * given.sum(axis=1) > ran)[:, None]
        blank[rows] &= usual[:, (leads - 1) % 7]
        if blank.any():
            found[name] = blank
    return found


def _recent_values(panel: Panel, values: Floats, rows: Ints) -> tuple[Floats, Ints]:
    """Return [row, day] a column's last whole weeks on the days with actuals, and those days' columns."""
    past = panel.at(values[rows], np.arange(panel.start, panel.cutoff + 1))
    past[np.isnan(panel.y[rows])] = np.nan
    weeks_ago = (~np.isnan(past[:, ::-1])).argmax(axis=1) // 7
    days = past.shape[1] - 7 * weeks_ago[:, None] + np.arange(-_DAYS, 0)
    return np.where(days >= 0, np.take_along_axis(past, np.maximum(days, 0), 1), np.nan), days
