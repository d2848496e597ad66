"""Dates, counts and lists as the report says them."""

from collections.abc import Sequence

from paxcast.data.days import to_date
from paxcast.data.ingest.receipt import counted


def day(number: int, year: bool = False) -> str:
    """Name a day as "3 May", or "3 May 2025"."""
    date = to_date(number)
    return f"{date.day} {date:%B}" + (f" {date.year}" if year else "")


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
