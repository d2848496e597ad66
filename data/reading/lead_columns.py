"""Recognising booking curves and fares, whose values each stand some days before travel.

A curve has what was on hand for each day of travel. A fare has both a day of search and a day of travel.
"""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of
from paxcast.data.reading.dates import words_for
from paxcast.data.reading.header import Header
from paxcast.data.reading.key_columns import date_candidates, named_ids, route_ids
from paxcast.data.reading.layouts import Content, Layout
from paxcast.data.reading.numbers import rough_numbers
from paxcast.data.reading.record_columns import precedes
from paxcast.data.settings import InputSettings, Kind, Role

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
_WINDOWS = (3, 7, 14, 21, 30, 60, 90, 180)
"""Airlines' advance-purchase rules mostly change at these days. More windows would each hold fewer fares."""


def curve_columns(
    header: Header, kind: Kind, settings: InputSettings, recalled: Content | None
) -> dict[str, int]:
    """Return the days before travel that each column stands for, if the columns make a curve."""
    if kind == "price" or (kind == "demand" and settings.value):
        return {}
    names = [name for name in header.names[:800] if header.type_of(name) in ("number", "blank")]
    leads = {name: lead for name in names if (lead := _lead(name, kind)) is not None}
    values = {*map(header.find, settings.value)}
    if len(leads) < 2 and recalled != "daily":
        return _numbered_curve(header, [name for name in names if name not in values], kind, recalled)
    if len(leads) < 2 or len({*leads.values()}) < len(leads) or values & {*leads}:
        return {}
    # Platforms, terminals and bus lines are called 1, T-2 and D3 as well.
    terse = all(re.fullmatch(r"\D?\W*\d+", name) for name in leads)
    ends = 0 in leads.values() or header.among(vocabulary.FINAL)
    if terse and not (ends or (max(leads.values()) >= 7 and all("-" in name for name in leads))):
        return {}
    if _rises(np.diff(_on_hand(header, leads))):
        return leads
    if terse:
        return {}
    raise header.error(
        "Its columns of days before travel do not rise towards the day, so they are no booking curve",
        "Give the running total on hand in each, or name the column to forecast with --value",
    )


def _numbered_curve(header: Header, names: list[str], kind: Kind, recalled: Content | None) -> dict[str, int]:
    """Find a curve under any headings: columns that differ in a number, and rise as that falls."""
    groups: dict[str, dict[str, int]] = {}
    for name in names:
        if len(numbers := re.findall(r"\d+", name)) == 1 and int(numbers[0]) < 1000 and "+" not in name:
            # The start is enough, since a word changes with its number: "1 Tag", "2 Tage".
            groups.setdefault(re.sub(r"\d", "", key_of(name))[:3], {})[name] = int(numbers[0])
    leads = max(groups.values(), key=len, default={})
    if len({*leads.values()}) < max(len(leads), 3):
        return {}
    words = {key_of(word) for name in leads for word in re.findall(r"[^\W\d_]+", name)}
    in_days, in_weeks = (_speaks_of(unit, words) for unit in ("day", "week"))
    leads = {name: lead * (7 if in_weeks and not in_days else 1) for name, lead in leads.items()}
    on_hand = _on_hand(header, leads)
    # Routes in order of size rise too, but by leaps, and are numbered one by one.
    gradual = np.nansum(on_hand[:, :-1]) >= 0.7 * np.nansum(on_hand[:, 1:]) and len(leads) > 6
    spaced = max(leads.values()) - min(leads.values()) >= 2 * len(leads)
    plain = in_days or in_weeks or (kind == "bookings" and (gradual or spaced))
    changes = np.diff(on_hand)
    if kind == "bookings" and len(leads) > 9 and (changes < 0).any() and not (changes > 0).any():
        raise header.error(
            "Its columns seem to be running totals, but their numbers are not the days before travel",
            "Call them by those days, as in D-7, or name the columns to forecast with --value",
        )
    is_curve = recalled == "snapshots" or (plain and (changes > 0).any() and _rises(changes))
    return leads if is_curve else {}


def _speaks_of(unit: str, words: set[str]) -> bool:
    """Tell whether the words have "day" or "week" in some language, which may write no spaces."""
    known = words_for(unit)
    stems = tuple(word for word in known if not word.isascii() and not word.islower())
    return any((word in known and len(word) > 1) or word.startswith(stems) for word in words)


def _on_hand(header: Header, leads: dict[str, int]) -> Floats:
    """Read a curve's first rows, [row, column], from the longest lead to the shortest."""
    return rough_numbers(header.cells.sample[sorted(leads, key=leads.__getitem__, reverse=True)].iloc[:200])


def curve_in_rows(
    header: Header, kind: Kind, settings: InputSettings, found: Layout, expected: bool
) -> dict[Role, str]:
    """Return the columns of a curve that has a row for each day of travel and day before it, if it is one.

    That day before is given as a lead time, or as a "booking date" beside a running total.
    """
    roles, totals = found.columns, header.matching(vocabulary.ON_HAND)
    totals = [name for name in totals if header.type_of(name) == "number"]
    role: Role = "lead_time" if "lead_time" in roles else "as_of"
    when = roles.get("lead_time") or roles.get("booked_on")
    if expected and when and "guests" in roles:
        return {role: when, "guests": roles["guests"]}
    if kind == "price" or settings.measure or (kind == "demand" and settings.value):
        return {}
    if not (when and found.date) or {"booking_id", "status", "cancelled_on"} & {*roles} or found.is_stay:
        return {}
    others = (roles.get("guests"), *found.value) if role == "lead_time" else ()
    name = next(filter(None, (*totals, *others)), None)
    ids = [name for name in map(header.find, settings.id) if name] or named_ids(header, header.names)
    keys = [found.date, *(ids or route_ids(header, header.names))]
    if name is None:
        return {}
    if not re.search("cum|onhand|otb|onthebooks", key_of(name)):
        head = header.cells.sample.iloc[:200]
        on_hand, leads = rough_numbers(head[[name, when]]).T
        leads = np.abs(leads) if role == "lead_time" else -header.first_days(when)
        curve = pd.DataFrame({"on_hand": on_hand, "lead": leads}, head.index)
        curve["day"] = head.groupby(keys, observed=True, dropna=False).ngroup()
        changes = curve.sort_values("lead", ascending=False).groupby("day")["on_hand"].diff().to_numpy()
        rising = _rises(changes) if np.nansum(np.abs(changes)) else role == "lead_time" and name in totals
        if not rising or header.share_repeated([*keys, when]) > 0.02:
            return {}
    return {role: when, "guests": name}


def _lead(name: str, kind: Kind) -> int | None:
    key = key_of(name)
    if re.search(r"\d[-–~:]\d", name):
        # A span or a time of day, which the key would show as one number.
        return None
    if match := _DAYS_BEFORE.fullmatch(key):
        lead = int(match["first"] or match["second"] or match["third"]) * (7 if match["weeks"] else 1)
    elif key.isdecimal():
        lead = int(key)
    else:
        return 0 if _ON_THE_DAY.fullmatch(key) else None
    plain = re.fullmatch(r"[dtj]?\d+", key) and "-" not in name
    return lead if lead < 1000 and "+" not in name and (kind == "bookings" or not plain) else None


def _rises(changes: Floats) -> bool:
    return bool((changes > 0).sum() >= _LEAST_RISING * (np.abs(changes) > 0).sum())


def find_fares(header: Header, settings: InputSettings, settled: bool) -> tuple[str, dict[Role, str]] | None:
    """Return the column of days and the others that give the search day and the lead time, if there are any.

    The column of days is that of travel, unless the table has only the search day. What an earlier file
    has `settled` stands.
    """
    told = {role: header.find(settings.columns.get(role)) for role in ("searched_on", "lead_time")}
    searches = [name for name in header.matching(vocabulary.SEARCHED_ON) if header.may_hold_dates(name)]
    leads = [name for name in header.matching(vocabulary.LEAD_TIME) if header.type_of(name) == "number"]
    search, lead = (
        told["searched_on"] or next(iter(searches), None),
        told["lead_time"] or next(iter(leads), None),
    )
    date, ids = header.find(settings.date), [name for name in map(header.find, settings.id) if name]
    ids = ids or list(named_ids(header, header.names))
    if not (search or lead) or lead in ids:
        return None
    # A user who names the date asks for one fare a day by it, which stands if the rows allow it.
    by_date = date and (settled or settings.repeats or not header.share_repeated([date, *ids]))
    if by_date and not any(told.values()):
        return None
    travel = [date] if date and date != search else date_candidates(header, {search, *ids})
    if len(travel) == 1 and search:
        # One price a day under a plain "date" may merely be stamped with the time of its export.
        stamp = re.search("asof|snapshot|extract|insert", key_of(search))
        plain = key_of(travel[0]) not in vocabulary.TRAVEL_DATE and not header.share_repeated([*travel, *ids])
        fits = told["searched_on"] or (precedes(header, search, travel[0]) and not (stamp and plain))
        return (travel[0], {"searched_on": search}) if fits else None
    if search and lead and not travel:
        return search, {"searched_on": search, "lead_time": lead}
    if not lead or len(travel) != 1:
        return None
    # Beside one price a day, a lead time is that day's average.
    average = "lead" in key_of(lead) and not header.share_repeated([*travel, *ids])
    is_travel = key_of(travel[0]) in vocabulary.TRAVEL_DATE and not average
    return (travel[0], {"lead_time": lead}) if told["lead_time"] or is_travel else None


def window_of(lead: str, starts: tuple[int, ...]) -> str:
    """Name in SQL the booking window of a lead time, as in "7-13 days"."""
    firsts = sorted({0, *(starts or _WINDOWS)})
    cases = []
    for first, after in pairwise(firsts):
        days = f"{first}-{after - 1}" if after - 1 > first else first
        cases.append(f"WHEN coalesce({lead}, 0) < {after} THEN '{days} days'")
    return f"CASE {' '.join(cases)} ELSE '{firsts[-1]}+ days' END"
