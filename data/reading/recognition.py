"""Which column is which: as told, as recalled, or as is obvious."""

from dataclasses import replace

from paxcast.data.ingest.receipt import Content
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, listed, quoted
from paxcast.data.reading.content import ROLES_OF, find_content
from paxcast.data.reading.day_column import date_column
from paxcast.data.reading.departures import departure_column
from paxcast.data.reading.header import Header
from paxcast.data.reading.ids import named_ids, possible_ids, route_ids, separating_ids
from paxcast.data.reading.layout import Layout
from paxcast.data.settings import InputSettings, Kind


def recognise(
    header: Header, kind: Kind, settings: InputSettings, id_is_settled: bool, recalled: Content | None = None
) -> Layout:
    """Complete the settings with what is obvious.

    With `id_is_settled`, naming no id means there is none. `recalled` is what a like file held before.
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
        if date and not values and not (plans and settings.value):
            values = _values(header, [name for name in free if name not in ids], kind, optional=plans)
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


def _values(header: Header, free: list[str], kind: Kind, optional: bool) -> tuple[str, ...]:
    words = vocabulary.PRICE if kind == "price" else vocabulary.COUNT
    named = [name for name in header.among(words) if name in free]
    if len(named) == 1 or (named and key_of(named[0]) == "y"):
        return (named[0],)
    only_dates_beside = len(header.names) - len(free) == 1
    free = [name for name in free if key_of(name) not in vocabulary.CALENDAR_PARTS]
    numbers = [name for name in free if header.type_of(name) == "number"]
    if len(numbers) > 1:
        numbers = [name for name in numbers if not name.startswith(("column ", "Unnamed: "))] or numbers
    if len(numbers) == 1 or (optional and not numbers):
        return tuple(numbers)
    if numbers and only_dates_beside and not named and all(header.type_of(name) != "text" for name in free):
        chosen = {*numbers}
        return tuple(name for name in free if name in chosen or header.type_of(name) == "blank")
    problem = (
        f"Several columns could be forecast ({listed(numbers)})" if numbers else "It has no column of numbers"
    )
    fix = "Name one or more with --value (setting `value`)"
    raise header.error(problem, fix if kind == "price" else f"{fix}, or count rows with --measure bookings")
