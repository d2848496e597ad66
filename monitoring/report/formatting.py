"""Dates, counts and lists in words, and numbers in as few bytes of the page as will draw them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup
from numpy.typing import ArrayLike

from paxcast.data.days import to_date
from paxcast.data.frequency import Frequency
from paxcast.data.wording import counted
from paxcast.monitoring.baselines import IN_WORDS


def day(number: int, year: bool = False) -> str:
    """Name a day as "3 May", or "3 May 2025"."""
    date = to_date(number)
    return f"{date.day} {date:%B}" + (f" {date.year}" if year else "")


def when(number: int, frequency: Frequency) -> str:
    """Name a day, or the longer step that it lies in."""
    return day(number) if frequency.daily else frequency.label(frequency.step(number))


def count(number: int, noun: str) -> str:
    """Say "1 night", "1,200 nights" or "2 series"."""
    return f"{number:,} series" if noun == "series" else counted(number, noun)


def listing(parts: Sequence[str]) -> str:
    """Join as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def against_naive(ratio: float) -> str:
    """Describe an error that is `ratio` times the seasonal naive forecast's."""
    if abs(ratio - 1) < 0.005:
        return "the same"
    if ratio >= 3:
        return f"{ratio:,.0f} times"
    return f"{abs(ratio - 1):.0%} {'lower' if ratio < 1 else 'higher'}"


def against_baselines(ratios: Mapping[str, float]) -> str:
    """Describe an error that is so many times each baseline's.

    >>> against_baselines({"seasonal_naive": 0.8, "last_year": 1.0})
    '20% lower than that of repeating last week and the same as last year'
    """
    parts = []
    for at, (name, ratio) in enumerate(ratios.items()):
        said = against_naive(ratio)
        link = " as" if said == "the same" else "" if said.endswith("times") else " than"
        parts.append(f"{said}{link} {'that of repeating ' * (not at)}{IN_WORDS[name]}")
    return listing(parts)


def numbers(values: ArrayLike, decimals: int) -> list[Any]:
    """Round, with None for what is missing or infinite and no ".0" on what is whole."""
    rounded = np.round(np.asarray(values, dtype=float), decimals)
    known = np.isfinite(rounded)
    whole = known & (np.floor(rounded) == rounded) & (np.abs(rounded) < 1e15)
    cells = rounded.astype(object)
    cells[whole], cells[~known] = rounded[whole].astype(np.int64), None
    return list(cells.tolist())


def decimals_for(values: ArrayLike) -> int:
    """Return the decimals that keep at least three digits of the typical value, and cents below 100."""
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    typical = float(np.median(sizes)) if len(sizes) else 1.0
    return 0 if typical >= 100 else min(max(2 - int(np.floor(np.log10(typical))), 2), 8)


def script_json(value: Any) -> Markup:
    """Write JSON that cannot end or confuse the script element that holds it."""
    return htmlsafe_json_dumps(value, json.dumps, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
