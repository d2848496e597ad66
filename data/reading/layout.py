"""What a table holds and which column is which: as told, as recalled, or as is obvious."""

from dataclasses import dataclass, field

from paxcast.data.ingest.receipt import Content
from paxcast.data.reading import cancellations, vocabulary
from paxcast.data.reading.cells import is_blank, key_of, listed, quoted, text_of, where
from paxcast.data.reading.header import Header
from paxcast.data.reading.ids import named_ids, possible_ids, separating_ids
from paxcast.data.settings import InputSettings, Kind, Role

_ROLES_OF: dict[Content, tuple[Role, ...]] = {
    "bookings": ("booked_on", "cancelled_on", "booking_id", "no_show", "status", "guests", "price"),
    "snapshots": ("as_of", "guests", "bookings"),
    "forecasts": ("cutoff", "forecast", "model"),
    "events": ("event",),
}


@dataclass(frozen=True)
class Layout:
    """Every name is that of a column of the table."""

    content: Content
    date: str | None
    id: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    columns: dict[Role, str] = field(default_factory=dict)
    known: tuple[str, ...] = ()
    capacity: str | None = None
    clock: str | None = None
    """The time of day, where it stands apart from the date."""
    passed_over: tuple[str, ...] = ()
    """Columns that could name the series, where none was found to."""

    def described(self) -> dict[str, str]:
        """Quote the columns of each role that has any."""
        roles = {"id": self.id, "date": (self.date, self.clock), "value": self.value, "known": self.known}
        roles |= {role: (name,) for role, name in [*self.columns.items(), ("capacity", self.capacity)]}
        named = {role: [name for name in names if name] for role, names in roles.items()}
        return {role: listed(names, 5) for role, names in named.items() if names}


def recognise(header: Header, kind: Kind, settings: InputSettings, id_is_settled: bool) -> Layout:
    """Complete the settings with what is obvious. With `id_is_settled`, naming no id means there is none."""
    roles = {
        role: name
        for role, words in vocabulary.ROLES.items()
        if (name := header.find(settings.columns.get(role)) or next(iter(header.among(words)), None))
    }
    known = tuple(name for name in map(header.find, settings.known) if name)
    capacity = header.find(settings.capacity or "capacity")
    content = _content(header, kind, settings, roles)
    roles = {role: name for role, name in roles.items() if role in _ROLES_OF.get(content, ())}
    if content == "bookings":
        roles = cancellations.completed(header, roles)
    for role, name in settings.columns.items():
        _named(header, (name,), f"columns.{role}", strict=role in _ROLES_OF.get(content, ()))
    taken = {*roles.values(), *known, capacity}
    # The settings name the columns of the dataset's main files; the files beside them have their own.
    plans = bool(known or capacity) and not any(map(header.find, settings.value))
    beside = (plans and bool(settings.value)) or (kind == "bookings" and bool(header.find("y")))
    strict = content == "bookings" or (content == "daily" and not beside)
    ids = _named(header, settings.id, "id", strict)
    values = _named(header, settings.value, "value", strict) if content != "forecasts" else ()
    date = next(iter(_named(header, (settings.date,) if settings.date else (), "date", strict)), None)
    date = date or _date(header, {*taken, *ids, *values}, optional=content == "daily" and bool(capacity))
    if content == "events":
        return Layout(content, date, columns=roles)
    free = [name for name in header.names if name not in {*taken, *ids, *values, date}]
    clock = next((name for name in header.among(vocabulary.CLOCK) if name in free), None)
    clock = clock if content == "daily" and date else None
    free = [name for name in free if name != clock]
    passed_over: tuple[str, ...] = ()
    if not ids and not id_is_settled:
        when = [name for name in (date, clock) if name]
        ids = separating_ids(header, free, when) if content == "daily" and date else named_ids(header, free)
        passed_over = () if ids else tuple(possible_ids(header, free))
    if content == "bookings":
        values = values or (() if "guests" in roles else tuple(header.among(vocabulary.PARTY)))
    elif content == "snapshots":
        values = values or tuple(header.among(("y", "actual", "actuals"))[:1])
    elif content == "daily":
        if date and not values and not (plans and settings.value):
            values = _values(header, [name for name in free if name not in ids], kind, optional=plans)
        if not values or not date:
            content = "known" if known and date else "capacities"
    return Layout(content, date, ids, values, roles, known if date else (), capacity, clock, passed_over)


def _content(header: Header, kind: Kind, settings: InputSettings, roles: dict[Role, str]) -> Content:
    if "cutoff" in roles and "forecast" in roles:
        return "forecasts"
    if "booked_on" in roles and (kind == "bookings" or not settings.value):
        if kind == "price":
            raise header.error(
                "It holds booking records, but the dataset is of prices",
                "Use --kind bookings, or average a column by day with --value and --repeats mean",
            )
        return "bookings"
    if "as_of" in roles and "guests" in roles and (kind == "bookings" or "bookings" in roles):
        return "snapshots"
    if "event" in roles and _is_calendar(header, roles["event"], settings):
        return "events"
    dates = [name for name in header.names[:40] if header.type_of(name) == "date"]
    if kind == "bookings" and "as_of" in roles and len(dates) > 1:
        raise header.error(
            "It is unclear which column holds the guests on hand",
            'Name it in the setting `columns`, as in columns = { guests = "On the books" }',
        )
    if kind == "bookings" and len(dates) > 1:
        raise header.error(
            "It is unclear which column holds the day of booking",
            'Name it in the setting `columns`, as in columns = { booked_on = "Created" }',
        )
    if header.find("cutoff") in dates:
        raise header.error(
            "It has a cutoff but no column of forecasts",
            'Name it in the setting `columns`, as in columns = { forecast = "AutoETS" }',
        )
    return "daily"


def _is_calendar(header: Header, event: str, settings: InputSettings) -> bool:
    """Tell a list of events from daily values with a column that notes the odd event."""
    if all(header.type_of(name) != "number" for name in header.names if name != event):
        return header.type_of(event) == "text"
    valued = any(map(header.find, (*settings.value, *vocabulary.COUNT, *vocabulary.PRICE)))
    return not valued and key_of(event) != "holiday" and not where(header.cells[event], is_blank).any()


def _named(header: Header, names: tuple[str, ...], setting: str, strict: bool) -> tuple[str, ...]:
    found = tuple(filter(None, map(header.find, names)))
    if len(found) == len(names):
        return found
    if strict:
        absent = next(name for name in names if not header.find(name))
        flag = "" if "." in setting else f"--{setting} or "
        raise header.error(f"It has no column {quoted(absent)}", f"Correct {flag}the setting `{setting}`")
    return ()


def _date(header: Header, taken: set[str | None], optional: bool) -> str | None:
    free = [name for name in header.names[:100] if name not in taken]
    dated = [name for name in free if header.type_of(name) == "date"]
    named = [name for name in header.among(vocabulary.DATE) if name in free]
    # Serial numbers and Unix times look like any number, so only their column's name shows them to be dates.
    numeric = [
        name
        for name in named or [name for name in free if "date" in key_of(name)]
        if header.type_of(name) == "number" and len(text_of(header.cells[name].iloc[0])) >= 5
    ]
    candidates = [name for name in named if name in dated + numeric][:1] or dated or numeric
    arrivals, departures = (
        [name for name in header.among(end) if name in dated + numeric] for end in vocabulary.STAY
    )
    if arrivals and departures and candidates[0] in arrivals + departures:
        # Whichever comes first is listed first, and is the day of travel.
        candidates = [min(arrivals[0], departures[0], key=free.index)]
    candidates = candidates or [name for name in free if _is_run_of_serials(header, name)]
    if len(candidates) == 1 or (optional and not candidates):
        return next(iter(candidates), None)
    problem = f"It has several date columns ({listed(dated)})" if dated else "It has no date column"
    fix = "Name the column of days with --date (setting `date`)"
    if named and not dated:
        problem += f": {quoted(named[0])} holds values such as {quoted(header.cells[named[0]].iloc[0])}"
        fix += ", or write the days like 2024-03-13"
    raise header.error(problem, fix)


def _is_run_of_serials(header: Header, name: str) -> bool:
    """Tell whether a column counts consecutive days as a spreadsheet does, between 1995 and 2050."""
    texts = {text_of(cell) for cell in header.cells[name].unique()[:1000]}
    days = [int(text) for text in texts if text.isdecimal() and 34_700 < int(text) < 54_800]
    return len(days) >= max(3, len(texts) - 2) and max(days) - min(days) < 1.5 * len(days)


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
        return tuple(name for name in free if name in numbers or header.type_of(name) == "blank")
    problem = (
        f"Several columns could be forecast ({listed(numbers)})" if numbers else "It has no column of numbers"
    )
    raise header.error(problem, "Name one or more with --value (setting `value`)")
