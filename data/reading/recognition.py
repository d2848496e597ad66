"""Recognising what a table holds and which column is which: as told, as recalled, or as is obvious."""

from dataclasses import replace
from typing import get_args

import numpy as np

from paxcast.data.errors import PaxcastError
from paxcast.data.reading import record_columns, vocabulary
from paxcast.data.reading.cells import is_blank, key_of, listed, quoted
from paxcast.data.reading.header import Header
from paxcast.data.reading.hour_columns import hour_columns
from paxcast.data.reading.key_columns import (
    date_candidates,
    date_column,
    departure_column,
    named_ids,
    possible_ids,
    route_ids,
    separating_ids,
)
from paxcast.data.reading.layouts import Content, Layout
from paxcast.data.reading.lead_columns import curve_columns, curve_in_rows, find_fares
from paxcast.data.reading.likeness import Columns
from paxcast.data.reading.questions import Question, which_column
from paxcast.data.reading.record_columns import are_records, check_dates, find_records
from paxcast.data.reading.value_columns import value_columns
from paxcast.data.settings import InputSettings, Kind, Role

ROLES_OF: dict[Content, tuple[Role, ...]] = {
    "bookings": record_columns.ROLES,
    "snapshots": ("as_of", "guests", "bookings"),
    "forecasts": ("cutoff", "forecast", "model"),
    "events": ("event",),
}


def recognise(
    header: Header,
    kind: Kind,
    settings: InputSettings,
    id_is_settled: bool,
    recalled: Content | None,
    earlier_values: set[str] | None,
) -> Layout:
    """Complete the settings with what is obvious.

    With `id_is_settled`, naming no id means there is none. `recalled` is what a like file held before, and
    `earlier_values` are as `layouts.earlier_values` gives them.
    """
    known = tuple(name for name in map(header.find, settings.known) if name)
    capacity = header.find(settings.capacity or "capacity")
    found = find_content(header, kind, settings, id_is_settled, recalled)
    content, roles = found.content, found.columns
    for role, name in settings.columns.items():
        _named(header, (name,), f"columns.{role}", strict=role in ROLES_OF.get(content, ()))
    taken = {*found.used, *known, capacity}
    # The settings name the columns of the dataset's main files; the files beside them have their own.
    plans = bool(known or capacity) and not any(map(header.find, settings.value))
    beside = (plans and bool(settings.value)) or (kind == "bookings" and bool(header.find("y")))
    strict = content == "bookings" or (content == "daily" and not beside)
    ids = _named(header, settings.id, "id", strict)
    values = (
        _named(header, _in_groups(header, settings.value), "value", strict) if content != "forecasts" else ()
    )
    told = _one(header, settings.date, "date", strict)
    optional = content == "daily" and bool(capacity)
    date = found.date or told or date_column(header, {*taken, *ids, *values}, optional)
    if content == "events":
        return Layout(content, date, columns=roles)
    taken |= {*ids, *values, date}
    free = [name for name in header.names if name not in taken]
    clock = _one(header, settings.columns.get("time"), "columns.time", strict)
    if settings.per in ("hour", "departure"):
        clock = clock or departure_column(header, free, date)
    elif content == "daily" and date and not roles:
        clock = clock or next((name for name in header.among(vocabulary.CLOCK) if name in free), None)
    free = [name for name in free if name != clock]
    passed_over: tuple[str, ...] = ()
    hours: dict[str, int] = {}
    if not ids and not id_is_settled:
        if content == "daily" and date and not roles:
            ids = separating_ids(header, free, [name for name in (date, clock) if name])
        else:
            ids = named_ids(header, free) or (route_ids(header, free) if found.has_leads else ())
        passed_over = () if ids else tuple(possible_ids(header, free))
    if content == "bookings":
        values = values or found.value
    elif content == "snapshots":
        values = values or tuple(name for name in header.among(vocabulary.FINAL) if name in free)[:1]
    elif content == "daily":
        free = [name for name in free if name not in ids]
        if date and not clock and settings.per in ("hour", "departure") and not header.has_times(date):
            hours = hour_columns(header, [*free, *values], asked=True)
            values = values if not hours or hours.keys() & values else tuple(hours)
        if (
            date
            and not values
            and not (plans and (settings.value or (id_is_settled and recalled != content)))
        ):
            values = value_columns(header, free, date, kind, earlier_values, beside_known=plans)
        if not values or not date:
            content = "known" if known and date else "capacities"
    return replace(
        found,
        content=content,
        date=date,
        id=ids,
        value=values,
        known=known if date else (),
        capacity=capacity,
        clock=clock,
        passed_over=passed_over,
        hours=hours,
    )


def _in_groups(header: Header, names: tuple[str, ...]) -> tuple[str, ...]:
    """Let either row of a header of two name its columns: "Cars" stands for "North/Cars" and "South/Cars"."""
    groups: dict[str, list[str]] = {}
    for both in header.names:
        for key in {*map(key_of, both.split("/"))} if "/" in both else ():
            groups.setdefault(key, []).append(both)
    return tuple(
        column
        for name in names
        for column in ([name] if header.find(name) else groups.get(key_of(name), [name]))
    )


def _named(header: Header, names: tuple[str, ...], setting: str, strict: bool) -> tuple[str, ...]:
    found = tuple(filter(None, map(header.find, names)))
    if len(found) == len(names):
        return found
    if strict:
        absent = next(name for name in names if not header.find(name))
        flag = "" if "." in setting else f"--{setting} or "
        raise header.error(f"It has no column {quoted(absent)}", f"Correct {flag}the setting `{setting}`")
    return ()


def _one(header: Header, name: str | None, setting: str, strict: bool) -> str | None:
    return next(iter(_named(header, (name,) if name else (), setting, strict)), None)


def find_content(
    header: Header, kind: Kind, settings: InputSettings, settled: bool, recalled: Content | None
) -> Layout:
    """Return a layout with the content and the columns that are special to it."""
    roles = _usual_roles(header, kind, settings)
    content = _by_usual_names(header, kind, settings, roles, recalled)
    if content is None or content == "bookings":
        return _by_shape(header, kind, settings, roles, settled, recalled, named=content is not None)
    return Layout(content, None, columns={role: roles[role] for role in ROLES_OF[content] if role in roles})


def _usual_roles(header: Header, kind: Kind, settings: InputSettings) -> dict[Role, str]:
    roles: dict[Role, str] = {}
    for role in get_args(Role):
        usual = next(iter(header.among(vocabulary.ROLES.get(role, ()))), None)
        if role == "booked_on" and usual and header.type_of(usual) == "number":
            # "Booked" may as well say how many.
            usual = usual if header.may_hold_dates(usual) else None
        if name := header.find(settings.columns.get(role)) or usual:
            roles[role] = name
    if kind == "bookings" and "as_of" in roles and (totals := header.matching(vocabulary.ON_HAND)):
        roles.setdefault("guests", totals[0])
    return roles


def _by_usual_names(
    header: Header, kind: Kind, settings: InputSettings, roles: dict[Role, str], recalled: Content | None
) -> Content | None:
    if "cutoff" in roles and "forecast" in roles:
        return "forecasts"
    if "booked_on" in roles and (kind == "bookings" or not settings.value) and "searched_on" not in roles:
        if kind == "price" and not settings.measure and recalled != "bookings":
            raise _not_prices(header)
        return "bookings"
    is_curve = recalled == "snapshots" and roles.get("as_of") in header.matching(vocabulary.BOOKED_ON)
    if {"as_of", "guests"} <= {*roles} and (kind == "bookings" or "bookings" in roles) and not is_curve:
        return "snapshots"
    if (
        "event" in roles
        and not header.matching(vocabulary.RECORD_ID)
        and _is_calendar(header, roles["event"], settings)
    ):
        return "events"
    return None


def _by_shape(
    header: Header,
    kind: Kind,
    settings: InputSettings,
    roles: dict[Role, str],
    settled: bool,
    recalled: Content | None,
    named: bool,
) -> Layout:
    """Tell booking records, booking curves and fares from daily values.

    `named` says that a column has a usual name for the day of booking.
    """
    expected = named or recalled == "bookings"
    if not expected and (curve := curve_columns(header, kind, settings, recalled)):
        return Layout("snapshots", None, curve=curve, has_leads=True)
    prices = not expected and kind == "price" and not settings.measure
    fares = find_fares(header, settings, settled) if prices else None
    if fares and ("searched_on" in fares[1] or settled):
        return Layout("daily", fares[0], columns=fares[1], has_leads=True)
    found = find_records(header, roles, settings, settled)
    if fares and (found.is_stay or "status" in found.columns):
        raise _not_prices(header)
    if fares:
        return Layout("daily", fares[0], columns=fares[1], has_leads=True)
    was_curve = recalled == "snapshots"
    if (was_curve or not settled) and (columns := curve_in_rows(header, kind, settings, found, was_curve)):
        return Layout("snapshots", found.date, columns=columns, has_leads=True)
    if expected or ("as_of" not in roles and are_records(header, kind, settings, found)):
        if not expected:
            check_dates(header, found)
        return found
    dates = [name for name in header.names[:40] if header.type_of(name) == "date"]
    numbers = [name for name in header.names[:40] if header.type_of(name) == "number"]
    if kind == "bookings" and "as_of" in roles and len(dates) > 1:
        raise header.error(
            "It is unclear which column holds the guests on hand",
            "Name it with --column guests=COLUMN (setting `columns`)",
            which_column("guests", "the guests on hand", numbers),
        )
    if kind == "bookings" and len(dates) > 1:
        earliest_first = sorted(dates, key=lambda name: np.sign(header.days_between(dates[0], name)).sum())
        raise header.error(
            "It is unclear which column holds the day of booking",
            "Name it with --column booked_on=COLUMN (setting `columns`)",
            which_column("booked_on", "the day of booking", earliest_first),
        )
    if header.find("cutoff") in dates:
        raise header.error(
            "It has a cutoff but no column of forecasts",
            "Name it with --column forecast=COLUMN (setting `columns`)",
            which_column("forecast", "the forecasts", numbers),
        )
    return Layout("daily", None)


def _not_prices(header: Header) -> PaxcastError:
    return header.error(
        "It holds booking records, but the dataset is of prices",
        "Use --measure average-rate or --kind bookings. If they are fares on offer, name the day on which "
        "they were seen with --column searched_on=COLUMN. Or average a column by day with --date, --value "
        "and --repeats mean",
    )


def _is_calendar(header: Header, event: str, settings: InputSettings) -> bool:
    """Tell a list of events from daily values with a column that notes the odd event."""
    numbers = [name for name in header.names if name != event and header.type_of(name) == "number"]
    if not numbers:
        return header.type_of(event) == "text"
    valued = any(map(header.find, (*settings.value, *vocabulary.COUNT, *vocabulary.PRICE)))
    if valued or key_of(event) == "holiday" or header.cells.count_where(event, is_blank):
        return False
    dates = date_candidates(header, {event})
    if "event" in settings.columns or not dates:
        return True
    if header.type_of(event) != "text":
        return False
    # A calendar lists special days, and counts come at a steady step.
    columns = Columns.of(header, numbers, dates[0])
    parts, steps = columns.parts_of_the_date(), np.diff(np.unique(columns.days))
    numbers = [
        name for name in numbers if name not in parts and key_of(name) not in vocabulary.CALENDAR_PARTS
    ]
    if numbers and len(steps) > 1 and np.mean(steps <= 7) > 0.9:
        raise header.error(
            f"It may be a calendar, or daily values in {listed(numbers, 5)}",
            f"Name the values with --value (setting `value`), or a calendar's events with "
            f"--column event={quoted(event)}",
            Question("Which columns are to be forecast?", "value", numbers),
        )
    return True
