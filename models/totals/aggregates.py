"""The sums of series that are forecast directly: the whole fleet, and its largest groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Flags, Floats, Texts
from paxcast.data.panel import LEAST_ACTUALS, Panel
from paxcast.data.settings import Kind
from paxcast.data.state.axes import axes, positions
from paxcast.data.state.storable import stored
from paxcast.models.shards import shard_rows
from paxcast.models.totals.sums import Sums, days_searched

_MOST_GROUPS = 30
"""Each costs as much as a series, and is one more weight for each series to estimate from few errors."""
_DAYS, _JOINS, _LEAVES = 56, 0.9, 0.75
"""A series joins with actuals on this share of the last days on which any had one, and leaves below that."""
_LIVE_DAYS = 7
_LEAST_SEEN = 0.5
"""A sum is estimated from its series that have an actual, if they usually bring this share of it."""
_SAME = 0.9
_SERIES_AT_ONCE = 500


@stored("aggregates")
@dataclass(frozen=True)
class Aggregates:
    """Fixed sets of series that run every day, so that a sum means the same on each day of its history."""

    names: Texts
    """[aggregate], sorted."""
    ids: Texts
    usual: Floats = axes("id")
    """Each series' mean when the sets were fixed."""
    members: Flags = axes("aggregate", "id")

    @classmethod
    def of(cls, panel: Panel, groups: Mapping[str, Sequence[int]], held: Self | None) -> Self | None:
        """Return the `held` aggregates while they fit the panel and its `groups`, else new ones or None."""
        recent = _last_days(panel, _DAYS)
        seen = (~np.isnan(recent)).sum(axis=1)
        usual = np.nansum(recent, axis=1) / np.maximum(seen, 1)
        share = np.where(positions(held.ids, panel.ids) >= 0, _LEAVES, _JOINS) if held else _JOINS
        steady = (seen >= np.maximum(share * recent.shape[1], LEAST_ACTUALS)) & (usual > 0)
        if panel.kind != "price":
            sums = Sums.find(panel.ids, panel.at(panel.y, days_searched(panel.cutoff)), panel.groups)
            steady &= np.isin(np.arange(len(steady)), sums.once(range(len(steady))))
        sizes = np.where(steady, usual, 0)
        largest = sorted(groups, key=lambda name: -sizes[groups[name]].sum())[:_MOST_GROUPS]
        sets: dict[bytes, tuple[str, Flags]] = {}
        for name, rows in [
            ("all", range(len(steady))),
            *((f"group {name}", groups[name]) for name in largest),
        ]:
            flags = np.isin(np.flatnonzero(steady), rows)
            if flags.sum() > 1:
                sets.setdefault(flags.tobytes(), (name, flags))
        if not sets:
            return None
        names, members = zip(*sorted(sets.values()), strict=True)
        new = cls(np.array(names, dtype=object), panel.ids[steady], usual[steady], np.array(members))
        return held if held and min(held._share_in(new), new._share_in(held)) >= _SAME else new

    def history(self, panel: Panel) -> Panel:
        """Return the sums as series. One that lacks some of its series on a day is scaled up for them."""
        members = self._among(panel.ids).tocsc()
        usual = np.where((at := positions(self.ids, panel.ids)) >= 0, self.usual[at], 0)
        sums, seen = np.zeros((2, len(self.names), panel.y.shape[1]))
        for rows in shard_rows(len(panel.ids), _SERIES_AT_ONCE):
            y, theirs = panel.y[rows], members[:, rows]
            known = ~np.isnan(y)
            sums += theirs @ np.where(known, y, 0)
            seen += (theirs * usual[rows]) @ known
        seen /= (self.members @ self.usual)[:, None]
        y = sums / np.where(seen >= _LEAST_SEEN, seen, np.nan)
        kind: Kind = "price" if panel.kind == "price" else "demand"
        calendar = replace(panel.calendar, countries={})
        return Panel(self.names, panel.start, y, kind, calendar, season=panel.season)

    def live(self, panel: Panel) -> tuple[sparse.csr_array, Floats]:
        """Return [aggregate, series] the members that still have actuals, and their share of each sum."""
        live = np.asarray(~np.isnan(_last_days(panel, _LIVE_DAYS)).all(axis=1))
        kept = positions(panel.ids[live], self.ids) >= 0
        share = self.members @ (self.usual * kept) / (self.members @ self.usual)
        return self._among(panel.ids, live), np.where(share >= _LEAST_SEEN, share, np.nan)

    def _among(self, ids: Texts, kept: Flags | bool = True) -> sparse.csr_array:
        at = positions(self.ids, ids)
        return sparse.csr_array(self.members[:, at] & (at >= 0) & kept, dtype=float)

    def _share_in(self, other: Self) -> float:
        """Return the share of these sums, by size, that lies in the other's sums of the same names."""
        rows, columns = positions(other.names, self.names), positions(other.ids, self.ids)
        both = self.members & other.members[np.ix_(rows, columns)] & (rows >= 0)[:, None] & (columns >= 0)
        return float(both.sum(axis=0) @ self.usual / (self.members.sum(axis=0) @ self.usual))


def _last_days(panel: Panel, days: int) -> Floats:
    """Return the actuals of the last days on which any series had one, looking back a year at most."""
    year = panel.y[:, -365:]
    return year[:, np.flatnonzero(~np.isnan(year).all(axis=0))[-days:]]
