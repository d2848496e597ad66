"""What drift alarms say."""

from paxcast.data.days import to_date
from paxcast.data.settings import Kind


def drift_message(kind: Kind, name: str | None, since: int, size: float, smallest_change: float) -> str:
    """Describe a change in one series, or in the typical series where `name` is None."""
    where = "across the fleet" if name is None else f"for {name}"
    subject = f"Prices {where} have" if kind == "price" else f"Demand {where} has"
    if abs(size) < max(smallest_change, 0.01):
        return f"{subject} changed in spread or pattern since about {to_date(since)}, but hardly in level."
    return f"{subject} been {_departure(size)} since {to_date(since)}."


def breadth_message(kind: Kind, count: int, watched: int, since: int, size: float) -> str:
    subject = "Prices have" if kind == "price" else "Demand has"
    return (
        f"{subject} shifted in {count:,} of {watched:,} series within a week. "
        f"The latest have typically been {_departure(size)} since {to_date(since)}."
    )


def _departure(size: float) -> str:
    if size >= 1:
        return f"{1 + size:,.1f} times the expected level"
    return f"{abs(size):.0%} {'above' if size > 0 else 'below'} the expected level"
