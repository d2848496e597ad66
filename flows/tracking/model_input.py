"""Reading the frame that a registered model is given, which MLflow may have parsed from JSON or CSV."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.validation import DATES

_ISO_WITH_ZONE = r"(\d{4}-\d\d-\d\d[T ][\d:.]+)(Z|[+-]\d\d:?\d\d)"
_LEAST_MILLISECONDS = 10**11
"""A larger number is a time as pandas writes it in JSON. It is in 1973, and no date's digits reach it."""
_HOUR = pd.Timedelta(hours=1)
_FURTHEST_EAST = 13 * _HOUR


def restored(frame: pd.DataFrame, ids: Sequence[str], timezone: str | None) -> pd.DataFrame:
    """Give back to ids and dates what JSON or CSV took from them. `ids` are those that the model knows."""
    frame = frame.reset_index(drop=not (any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex)))
    columns = {
        name: _local_times(frame[name], timezone) for name in (*DATES, "start", "end") if name in frame
    }
    if "unique_id" in frame:
        columns["unique_id"] = _spelled(frame["unique_id"], ids)
    return frame.assign(**columns)


def tables_in(frame: pd.DataFrame, known: Collection[str]) -> list[pd.DataFrame]:
    """Separate a frame's bookings from any daily rows, which have actuals or `known` columns."""
    marks, daily = (
        [name for name in names if name in frame] for names in (("booked_on", "as_of"), ("y", *known))
    )
    is_daily = frame[marks].isna().all(axis=1) & frame[daily].notna().any(axis=1)
    parts = frame[~is_daily], frame[is_daily]
    if not marks or not is_daily.any():
        return [frame]
    return [part.dropna(axis=1, how="all") for part in parts if len(part)]


def _spelled(column: "pd.Series[Any]", ids: Sequence[str]) -> "pd.Series[Any]":
    """Spell the ids that were read as numbers in the way that the model knows them, such as 7 as "007"."""
    spellings = defaultdict(list)
    for name, number in zip(ids, pd.to_numeric(pd.Series(ids, dtype=object), errors="coerce"), strict=True):
        spellings[number].append(name)
    changes = {}
    for cell in column.dropna().unique():
        if found := isinstance(cell, Real) and spellings.get(cell):
            if len(found) > 1:
                raise PaxcastError(
                    f"The id {cell} came as a number, and may be {found[0]!r} or {found[1]!r}. Send ids as "
                    "text, in JSON or Parquet."
                )
            changes[cell] = found[0]
    return column.map(lambda cell: changes.get(cell, cell)) if changes else column


def _local_times(column: "pd.Series[Any]", timezone: str | None) -> "pd.Series[Any]":
    """Return times that have a zone as the local times that were meant. Anything else stays as it is."""
    texts = column.dropna().astype(str)
    moments: pd.Series[pd.Timestamp]
    written: pd.Series[pd.Timestamp]
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        moments, written = column.dt.tz_convert("UTC"), column.dt.tz_localize(None)
    elif len(texts) and (pd.to_numeric(texts, errors="coerce") > _LEAST_MILLISECONDS).all():
        moments = pd.to_datetime(pd.to_numeric(column), unit="ms", utc=True)
        written = moments.dt.tz_localize(None)
    elif len(texts) and texts.str.fullmatch(_ISO_WITH_ZONE).all():
        texts = texts.reindex(column.index)
        moments = pd.to_datetime(texts, format="ISO8601", utc=True)
        written = pd.to_datetime(texts.str.extract(_ISO_WITH_ZONE)[0], format="ISO8601")
    else:
        return column
    times = (written - written.dt.normalize()).dropna()
    if (times == pd.Timedelta(0)).all():
        return written
    if timezone:
        return moments.dt.tz_convert(timezone).dt.tz_localize(None)
    # pandas writes Madrid's midnights as 22:00 or 23:00 UTC of the day before.
    in_utc = written.equals(moments.dt.tz_localize(None))
    if in_utc and _are_midnights(times):
        return (written + _FURTHEST_EAST).dt.normalize()
    return written


def _are_midnights(times: "pd.Series[pd.Timedelta]") -> bool:
    """Tell whether times of day in UTC are one place's midnights, in summer and in winter. Noon is not."""
    first, *others = sorted(times.unique())
    return others in ([first + _HOUR], [first + 23 * _HOUR]) if others else first != 12 * _HOUR
