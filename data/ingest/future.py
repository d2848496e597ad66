"""Keeping days that have not come out of the actuals."""

from datetime import date, datetime
from zoneinfo import ZoneInfo


def today(timezone: str | None) -> date:
    """Return the date in the dataset's zone, or else on this machine."""
    return datetime.now(ZoneInfo(timezone)).date() if timezone else date.today()
