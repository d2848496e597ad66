"""Recognising booking curves: what was on hand for each day of travel, some days before it."""

import re

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, text_of
from paxcast.data.reading.header import Header
from paxcast.data.reading.ids import named_ids
from paxcast.data.reading.records import Records
from paxcast.data.settings import InputSettings, Kind

_ON_HAND = r"(?:bookings?|booked|otb|onhand|sold|seats|rooms|pax|guests|cum)*(?:at)?"
_BEFORE = r"before|out|prior|ahead|to(?:go)?|inadvance|vorher|vor|antes|avant|前|전"
_SHORT = r"dba|dbd|dtd|dta|dcp|lead(?:time)?|days?(?:before|out|prior)|[dtj](?:minus)?"
_DAYS_BEFORE = re.compile(
    rf"{_ON_HAND}(?:(?:{_SHORT})(?P<first>\d+)d?"
    rf"|(?P<second>\d+)(?:(?:days?|d|tage?|dias?|jours?|日|天|일|(?P<weeks>weeks?|wks?|w))(?:{_BEFORE})\D*|{_SHORT}))"
    r"|(?:bookings?|otb|onhand|sold)(?P<third>\d+)"
)
_ON_THE_DAY = re.compile(r"(?:on)?(?:the)?dayof(?:departure|arrival|travel)?|(?:departure|arrival)day|dday")
_LEAST_RISING = 0.7
"""The share of a curve's changes that must be rises. Cancellations make a few falls, and chance half."""


def curve_columns(header: Header, kind: Kind, settings: InputSettings) -> dict[str, int]:
    """Return the days before travel that each column stands for, if the columns make a curve."""
    if kind == "price" or (kind == "demand" and settings.value):
        return {}
    leads = {name: lead for name in header.names[:800] if (lead := _lead(name, kind)) is not None}
    leads = {name: lead for name, lead in leads.items() if header.type_of(name) in ("number", "blank")}
    if (
        len(leads) < 2
        or len({*leads.values()}) < len(leads)
        or {*map(header.find, settings.value)} & {*leads}
    ):
        return {}
    head = header.cells[sorted(leads, key=leads.__getitem__, reverse=True)].iloc[:200]
    if _rises(np.diff(head.map(_digits).to_numpy(float))):
        return leads
    if all(re.fullmatch(r"\D?\W*\d+", name) for name in leads):
        # Platforms, terminals and bus lines are called 1, T2 and D3 as well.
        return {}
    raise header.error(
        "Its columns of days before travel do not rise towards the day, so they are no booking curve",
        "Give the running total on hand in each, or name the column to forecast with --value",
    )


def on_hand_column(
    header: Header, kind: Kind, settings: InputSettings, found: Records, expected: bool
) -> str | None:
    """Return the column of a curve that has a row for each day of travel and lead time, if there is one."""
    roles = found.roles
    if expected and "lead_time" in roles:
        return roles.get("guests")
    if kind == "price" or settings.measure or (kind == "demand" and settings.value) or not found.date:
        return None
    if "lead_time" not in roles or {"booking_id", "status", "cancelled_on"} & {*roles} or found.is_stay:
        return None
    totals = header.matching(vocabulary.ON_HAND)
    name = roles.get("guests") or next(iter((*totals, *found.party)), None)
    ids = [name for name in map(header.find, settings.id) if name] or named_ids(header, header.names)
    keys, lead = [found.date, *ids], roles["lead_time"]
    if name is None or header.cells.duplicated([*keys, lead]).mean() > 0.02:
        return None
    head = header.cells.iloc[:20_000]
    curve = pd.DataFrame({"lead": head[lead].map(_digits), "on_hand": head[name].map(_digits)})
    curve["day"] = head.groupby(keys, observed=True, dropna=False).ngroup()
    changes = curve.sort_values("lead", ascending=False).groupby("day")["on_hand"].diff().dropna().to_numpy()
    return name if (_rises(changes) if changes.any() else name in totals) else None


def _lead(name: str, kind: Kind) -> int | None:
    key = key_of(name)
    if match := _DAYS_BEFORE.fullmatch(key):
        lead = int(match["first"] or match["second"] or match["third"]) * (7 if match["weeks"] else 1)
    elif key.isdecimal():
        lead = int(key)
    else:
        return 0 if _ON_THE_DAY.fullmatch(key) else None
    plain = re.fullmatch(r"[dtj]?\d+", key) and "-" not in name
    return lead if lead < 1000 and "+" not in name and (kind == "bookings" or not plain) else None


def _digits(cell: object) -> float:
    """Read a count roughly, which is enough to see whether it rises."""
    text = re.sub(r"[.,]\d\d?$|\D", "", text_of(cell))
    return float(text) if text else np.nan


def _rises(changes: Floats) -> bool:
    return bool((changes > 0).sum() >= _LEAST_RISING * (np.abs(changes) > 0).sum())
