"""The settings that follow from a dataset's frequency."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from paxcast.data.frequency import Frequency
from paxcast.models.totals.settings import MONTHS, WEEKDAYS

_DEFAULTS: dict[tuple[str, ...], tuple[Any, Any, Any]] = {
    ("horizon",): (13, 12, 4),
    ("calibration", "window"): (260, 120, 40),
    ("alarms", "watch"): ("forecasts",) * 3,
    ("errors", "hold_days"): (4, 2, 1),
    ("policy", "cooldown_days"): (2, 2, 1),
    ("policy", "refresh_days"): (13, 6, 4),
    ("policy", "trial_days"): (8, 4, 3),
}
"""For weeks, months and quarters."""


def with_frequency(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Add to a dataset's table its step, and the defaults of a step that is longer than a day."""

    def section(name: str) -> dict[str, Any]:
        given = values.get(name, {})
        return given.model_dump(exclude_unset=True) if isinstance(given, BaseModel) else dict(given)

    try:
        column = ("week", "month", "quarter").index(name := values.get("frequency", "day"))
        sections = {key: section(key) for key in ("input", *(path[0] for path in _DEFAULTS if path[1:]))}
        starts = {"week_starts": "monday", "year_starts": "january"} | section("aggregation")
        offset = (WEEKDAYS.index(starts["week_starts"]), 0, MONTHS.index(starts["year_starts"]) % 3)[column]
    except (TypeError, ValueError):
        # The dataset is daily, or validation will name what is wrong.
        return values
    table = {**values, **sections}
    for (*path, key), defaults in _DEFAULTS.items():
        (sections[path[0]] if path else table).setdefault(key, defaults[column])
    sections["input"]["step"] = Frequency(name, offset)
    return table
