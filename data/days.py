"""Days are whole numbers counted from 1970-01-01 inside paxcast, and dates at its edges."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

NEVER = -(10**9)
"""A day before all others, for what has not happened yet."""
_EPOCH = date(1970, 1, 1).toordinal()


def to_day(value: date | str) -> int:
    """Count the days from 1970-01-01 to a date or an ISO date string."""
    return (date.fromisoformat(value) if isinstance(value, str) else value).toordinal() - _EPOCH


def to_date(day: int) -> date:
    """Return the date of a counted day."""
    return date.fromordinal(int(day) + _EPOCH)


def today(timezone: str | None) -> date:
    """Return the date in the dataset's zone, or else on this machine."""
    return datetime.now(ZoneInfo(timezone)).date() if timezone else date.today()
