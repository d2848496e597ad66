"""The sizes past which input is refused. Each is far above real use."""

from datetime import date

from paxcast.data.errors import PaxcastError

FILE_BYTES = 2 * 2**30
UNPACKED_BYTES = 4 * 2**30
ROWS = 100_000_000
SHEET_CELLS = 50_000_000
EMPTY_SHEET_CELLS = 4_000_000
"""A sheet may span so many cells, and ten more for each that is filled."""
SERIES = 5_000_000
SERIES_DAYS = 400_000_000
"""Of one panel. A large fleet is read in several."""
ID_CHARACTERS = 200
NIGHTS = 731
VALUE = 1e15
FIRST_DATE = date(1950, 1, 1)
LAST_DATE = date(2099, 12, 31)


def enforce(size: int, limit: int, unit: str, fix: str = "Split it into smaller files.") -> None:
    """Refuse input of more than `limit` of `unit`."""
    if size > limit:
        raise PaxcastError(f"It exceeds the limit of {limit:,} {unit}. {fix}")
