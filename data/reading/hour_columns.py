"""Recognising a column for each hour of the day."""

import re

import numpy as np

from paxcast.data.reading.cells import key_of
from paxcast.data.reading.dates import words_for
from paxcast.data.reading.header import Header

_FEWEST = 4


def hour_columns(header: Header, names: list[str], asked: bool = False) -> dict[str, int]:
    """Return the hour at which each column begins, if some are named for one hour after another.

    Lines and platforms are numbered too, so mere numbers count only if they span the day, or are `asked` for.
    """
    hours = {name: hour for name in names[:100] if (hour := _hour(name)) is not None}
    hours = {name: hour for name, hour in hours.items() if header.type_of(name) in ("number", "blank")}
    numbers = [*hours.values()]
    # The first and the last column often hold all that came before or after, and so repeat an hour.
    if not _FEWEST <= len(hours) <= 26 or np.mean(np.diff(numbers) % 24 == 1) < 0.75:
        return {}
    shapes = [re.sub(r"\d+", "0", name) for name in hours]
    # A list of lines begins at 1, and a day at midnight or in the early morning.
    whole_day = len(hours) == 24 and (all(shape == "0" for shape in shapes) or "00" in next(iter(hours)))
    spans_the_day = whole_day or (len(hours) >= 10 and 4 <= numbers[0] <= 9)
    if not (asked or spans_the_day or np.mean([*map(_is_time, shapes)]) > 0.75):
        return {}
    # Hours that are numbered from 1 to 24 are named for their end.
    first = 1 if numbers == [*range(1, 25)] else 0
    return {name: (hour - first) % 24 for name, hour in hours.items()}


def _hour(name: str) -> int | None:
    found = re.search(r"(?<!\d)(\d\d?)(?:[:.h]?00)?(?!\d)\s*(?:([ap])\.?m)?", name, re.IGNORECASE)
    if not found or int(found[1]) > 29:
        return None
    return int(found[1]) % 12 + 12 * (found[2].lower() == "p") if found[2] else int(found[1])


def _is_time(shape: str) -> bool:
    """Tell whether a name, with 0 for each number, is that of a time, as "0:0", "0-0" and "hour 0" are."""
    words = {*map(key_of, re.findall(r"[^\W\d_]+", shape))}
    clock = {"am", "pm", "uhr", "시", "時", "时", *words_for("hour")}
    return bool(re.search(r"0\s*[-–~:.]\s*0", shape) or words & clock)
