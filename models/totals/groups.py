"""Which series a total adds up: those of a group, less any that would count the same travellers twice.

A series that is the sum of others is proposed by the groups or by non-negative least squares, and accepted
only if the actuals bear it out. Groups and sums may nest and cross.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import nnls

from paxcast.data.arrays import Floats, Ints, Texts

_JOIN, _ANY = "/", "*"

_CHECKED_DAYS, _LEAST_DAYS, _AGREEING = 56, 7, 0.8
"""A sum must agree with its parts on this share of its latest days, since corrections may reach only one."""
_SLACK, _ROUNDED_STEPS = 0.005, 12
"""It may be off by this share. Where values come in tens or hundreds, it may be off by this many steps for
each series, because a day may be the sum of hours that were each rounded."""
_UNEXPLAINED = 0.7
"""Its residuals must be smaller than the parts' own noise, by this factor. Unrelated series add noise."""
_SMALL_FLEET, _LARGEST = 400, 100
"""To bound the time, a larger fleet has only its largest series regressed, on those with similar noise."""
_FACTORS, _ALIKE = 10, 50
_TIME = re.compile(r"(.*)/(\d\d):\d\d")


def group_rows(ids: Texts, listed: Mapping[str, Collection[str]], by_id: bool) -> dict[str, list[int]]:
    """Return the positions in `ids` of each group's series: the `listed` groups, then those of joined ids."""
    row_of = {name: row for row, name in enumerate(ids)}
    groups = {
        name: sorted(row_of[each] for each in listed[name] if each in row_of) for name in sorted(listed)
    }
    joined = _by_parts(ids) if by_id else {}
    groups |= {name: joined[name] for name in sorted(joined.keys() - groups.keys())}
    return {name: rows for name, rows in groups.items() if rows}


def _by_parts(ids: Texts) -> dict[str, list[int]]:
    """Group by each part alone, and by each run of leading parts."""
    ways: dict[tuple[bool, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, name in enumerate(ids):
        parts = name.split(_JOIN)
        for way in _ways(len(parts)):
            pattern = _JOIN.join([part if kept else _ANY for part, kept in zip(parts, way, strict=True)])
            ways[way][pattern].append(row)
    # A way that brings no two series together would only repeat them under other names.
    useful = [groups for groups in ways.values() if any(len(rows) > 1 for rows in groups.values())]
    return {name: rows for groups in useful for name, rows in groups.items()}


@cache
def _ways(parts: int) -> set[tuple[bool, ...]]:
    """Return, for each way to group ids of so many parts, which of them it keeps."""
    places = range(parts)
    alone = {tuple(place == kept for place in places) for kept in places}
    leading = {tuple(place < kept for place in places) for kept in places[1:]}
    return alone | leading if parts > 1 else set()


def days_searched(cutoff: int) -> Ints:
    """Return the days whose actuals the search takes. They hold any year that has begun."""
    return np.arange(cutoff - 364, cutoff + 1)


@dataclass(frozen=True)
class Sums:
    """Which series hold the travellers of others. Series are given by their rows."""

    parts: dict[int, list[int]] = field(default_factory=dict)
    """For each sum, the series that it adds up, which are no sums themselves."""
    merged: frozenset[int] = frozenset()
    """The sums that have gone on since their parts' last actuals, and so are counted in their place."""

    @classmethod
    def find(cls, ids: Texts, y: Floats, listed: Mapping[str, Collection[str]]) -> Self:
        """Search the actuals `y` [series, day]. `listed` are the series of each of the user's groups."""
        parts = dict(_by_time_of_day(ids, y))
        seen = (~np.isnan(y)).sum(axis=1)
        size = np.nansum(y, axis=1, dtype=float) / np.maximum(seen, 1)
        order = np.argsort(size, kind="stable")[(size == 0).sum() :]
        noise = _noise(y[order]) if len(order) > _SMALL_FLEET else None
        regressed = max(len(order) - (_SMALL_FLEET if noise is None else _LARGEST), 2)
        largest_in = defaultdict(list)
        groups = [*group_rows(ids, listed, by_id=True).values(), range(len(y))]
        for group in map(np.asarray, sorted(groups, key=len)):
            largest_in[int(group[size[group].argmax()])].append(group)
        for place, row in enumerate(order.tolist()):
            if row in parts or seen[row] < _LEAST_DAYS:
                continue
            proposals = (_leaves(parts, group[group != row]) for group in largest_in[row])
            found = next((rows for rows in proposals if row not in rows and _adds_up(y[row], y[rows])), None)
            if not found and place >= regressed:
                others = order[:place] if noise is None else order[_most_alike(noise[:place], noise[place])]
                rows = _regressed(y, size, row, others, parts)
                found = rows if row not in rows and _adds_up(y[row], y[rows]) else None
            if found:
                parts[row] = found
        parts |= _copies(y, parts)
        parts = {row: _leaves(parts, [row]) for row in parts}
        last = np.where(y > 0, np.arange(y.shape[1], dtype=np.int16), -1).max(axis=1, initial=-1)
        return cls(parts, frozenset(row for row in parts if last[row] > last[parts[row]].max()))

    def once(self, rows: Sequence[int]) -> Sequence[int]:
        """Return the series to add up for the total of `rows`. Where they overlap, parts replace sums."""
        sums = [row for row in rows if row in self.parts] if self.parts else []
        if not sums:
            return rows
        holders = np.bincount([leaf for row in rows for leaf in self.parts.get(row, [row])])
        split = [row for row in sums if holders[self.parts[row]].max() > 1]
        kept = {*rows, *(leaf for row in split for leaf in self.parts[row])}.difference(split)
        for row in sorted(self.merged.intersection(split), key=lambda row: -len(self.parts[row])):
            if kept.issuperset(self.parts[row]):
                kept = kept.difference(self.parts[row]) | {row}
        return sorted(kept)

    def completed(self, y: Floats) -> Floats:
        """Fill in the actuals [series, day] that a sum implies for its parts, or its parts for a sum."""
        y = y.copy() if self.parts else y
        for row, rows in sorted(self.parts.items(), key=lambda item: len(item[1])):
            parts = y[rows]
            added = np.nansum(parts, axis=0)
            if row in self.merged:
                y[row] = np.where(~(y[row] > 0) & (added > 0), added, y[row])
                continue
            # Several missing parts share what is left by their usual sizes.
            usual = np.nansum(parts, axis=1, keepdims=True) + 1e-9
            shares = usual * (np.isnan(parts) | (added == 0)) * (y[row] > added)
            left = (y[row] - added) * shares / np.maximum(shares.sum(axis=0), 1e-12)
            y[rows] = np.where(shares > 0, left, parts)
        return y


def _leaves(parts: dict[int, list[int]], rows: Iterable[int]) -> list[int]:
    """Replace each sum among `rows` by its parts, until none is left."""
    return sorted(
        {leaf for row in map(int, rows) for leaf in (_leaves(parts, parts[row]) if row in parts else [row])}
    )


def _adds_up(total: Floats, parts: Floats) -> bool:
    """Test whether `total` [day] is the sum of `parts` [part, day], to within rounding and not by chance."""
    added = np.nansum(parts, axis=0, dtype=float)
    days = np.flatnonzero((total + added > 0) & ~np.isnan(parts).all(axis=0))
    if len(parts) < 2 or len(days) < _LEAST_DAYS:
        return False
    total, added, parts = total[days].astype(float), added[days], parts[:, days]
    values = np.nan_to_num(np.vstack([total, parts[:_SMALL_FLEET]])[:, -_CHECKED_DAYS:])
    steps = np.where((values % 1).any(axis=1), 0, np.gcd.reduce(values.astype(np.int64), axis=1))
    step = max(steps[0], np.median(steps))
    rounding = (len(parts) + 1) * step * (_ROUNDED_STEPS if step >= 10 else 0.5)
    agrees = np.abs(total - added) <= np.maximum(_SLACK * total, np.minimum(rounding, 0.05 * total))
    # A total may well include a part that has no row that day.
    telling = agrees | ~(np.isnan(parts).any(axis=0) & (total > added))
    if agrees.sum() < max(_LEAST_DAYS, len(days) / 20) or agrees[telling][-_CHECKED_DAYS:].mean() < _AGREEING:
        return False
    total, parts = total[agrees], np.nan_to_num(parts[:, agrees])
    trend = np.column_stack([np.ones(len(total)), total])
    noise = np.sort(np.var(parts.T - trend @ np.linalg.lstsq(trend, parts.T, rcond=None)[0], axis=0))
    # The second term is one more day that is off by a step, since a few days may agree by luck.
    unexplained = np.var(total - added[agrees]) + 2 * step**2 / len(total) + 1e-12 * total.mean() ** 2
    # Without the largest noise, a series that merely resembles one other cannot pass for a sum.
    return bool(unexplained < _UNEXPLAINED**2 * noise[:-1].sum())


def _regressed(y: Floats, size: Floats, row: int, others: Ints, parts: dict[int, list[int]]) -> list[int]:
    """Return those of `others` that count about once in the best non-negative fit to the series `row`."""
    days = np.flatnonzero(y[row] > 0)[::-1]
    x = y[np.ix_(others, days)].astype(float)
    # A total may include parts that have no row, so the days with the least missing are the best to go by.
    missing = size[others] @ np.isnan(x)
    fullest, needed = np.argsort(missing, kind="stable"), 2 * len(others) + _LEAST_DAYS
    fullest = fullest[missing[fullest] <= missing[fullest[:needed]].max(initial=0)]
    fullest = fullest[: max(needed, _CHECKED_DAYS)]
    x, target = np.nan_to_num(x[:, fullest]).T / size[others], y[row, days[fullest]].astype(float)
    try:
        misfit = np.abs(target - x @ nnls(x, target, maxiter=100 * len(others))[0])
        usual = misfit <= np.quantile(misfit, _AGREEING)
        weights = nnls(x[usual], target[usual], maxiter=100 * len(others))[0] / size[others]
    except RuntimeError:  # It did not converge.
        return []
    counts: dict[int, float] = defaultdict(float)
    for other, weight in zip(others[weights > 0], weights[weights > 0], strict=True):
        for leaf in _leaves(parts, [other]):
            counts[leaf] += weight
    # With enough sparse series to choose from, any few days can be matched.
    if (weights > 0.5).sum() > len(days) / 2:
        return []
    return sorted(leaf for leaf, count in counts.items() if count > 0.5)


def _noise(y: Floats) -> Floats:
    """Return [series, day] what is left of each series beyond the fleet's main movements, at length 1."""
    x = np.nan_to_num(y / np.nanmean(y, axis=1, keepdims=True) - 1, copy=False).astype(np.float32)
    x /= np.linalg.norm(x, axis=1, keepdims=True) + 1e-9
    common = np.linalg.eigh(x.T @ x)[1][:, -min(_FACTORS, x.shape[1] // 4) :]
    x -= x @ common @ common.T
    return np.asarray(x / (np.linalg.norm(x, axis=1, keepdims=True) + 1e-9))


def _most_alike(noise: Floats, target: Floats) -> Ints:
    """Choose the rows of `noise` that go most with `target`, and twice more with what those leave of it."""
    chosen, left = np.arange(0), target
    for _ in range(3):
        chosen = np.union1d(chosen, np.argpartition(noise @ left, -_ALIKE)[-_ALIKE:])
        x = noise[chosen]
        left = target - np.linalg.solve(x @ x.T + np.eye(len(x), dtype=x.dtype) / 100, x @ target) @ x
    return chosen


def _copies(y: Floats, parts: dict[int, list[int]]) -> dict[int, list[int]]:
    """Find the subtotals of a single series: copies of a part, which its sum counts only once."""
    counted = {leaf for rows in parts.values() for leaf in rows}
    original = {y[leaf].tobytes(): leaf for leaf in counted if np.nansum(y[leaf]) > 0}
    others = set(range(len(y))) - counted - parts.keys() if parts else ()
    return {row: [original[key]] for row in others if (key := y[row].tobytes()) in original}


def _by_time_of_day(ids: Texts, y: Floats) -> Iterator[tuple[int, list[int]]]:
    """Yield the days and hours that were also sent by hour or departure, as after a switch of `per`.

    The ids say which belong together, since the two may have no day in common.
    """
    row_of, within = {name: row for row, name in enumerate(ids)}, defaultdict(list)
    for row, name in enumerate(ids):
        if time := _TIME.fullmatch(name):
            for whole in {time[1], f"{time[1]}/{time[2]}:00"} - {name}:
                within[whole].append(row)
    found: dict[int, list[int]] = {}
    for whole in sorted(within.keys() & row_of.keys(), reverse=True):
        row, rows = row_of[whole], _leaves(found, within[whole])
        total, added = np.nan_to_num(y[row]), np.nansum(y[rows], axis=0)
        own, theirs, both = (np.flatnonzero(flags) for flags in (total, added, total * added))
        if not (len(own) and len(theirs)):
            continue
        in_turn = own[-1] <= theirs[0] or theirs[-1] <= own[0]
        if in_turn or np.isclose(total[both], added[both], _SLACK).sum() > _AGREEING * len(both):
            found[row] = rows
            yield row, rows
