"""What a table holds and which column is which: as told, as recalled, or as is obvious."""

from dataclasses import dataclass, field, replace
from typing import get_args

from paxcast.data.ingest.receipt import Content
from paxcast.data.reading import records, vocabulary
from paxcast.data.reading.cells import is_blank, key_of, listed, quoted, where
from paxcast.data.reading.curves import curve_columns, on_hand_column
from paxcast.data.reading.day_column import date_column
from paxcast.data.reading.departures import departure_column
from paxcast.data.reading.fares import find_fares
from paxcast.data.reading.header import Header
from paxcast.data.reading.ids import named_ids, possible_ids, route_ids, separating_ids
from paxcast.data.reading.records import are_records, check_dates, find_records
from paxcast.data.settings import InputSettings, Kind, Role

_ROLES_OF: dict[Content | None, tuple[Role, ...]] = {
    "bookings": records.ROLES,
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
    nights: tuple[str, ...] = ()
    """Columns that add up to a stay's nights."""
    flags: tuple[str, ...] = ()
    """Columns beside the status that say whether a booking was cancelled."""
    curve: dict[str, int] = field(default_factory=dict)
    """The days before travel that each column of a booking curve stands for."""

    @property
    def has_leads(self) -> bool:
        """Whether the rows are fares or a booking curve, and so each stand some days before travel."""
        return self.content != "bookings" and bool(
            self.curve or {"searched_on", "lead_time"} & {*self.columns}
        )

    @property
    def has_booking_day(self) -> bool:
        return bool({"booked_on", "lead_time"} & {*self.columns})

    @property
    def used(self) -> set[str | None]:
        several = (*self.id, *self.value, *self.known, *self.nights, *self.flags, *self.curve)
        return {self.date, self.capacity, self.clock, *several, *self.columns.values()}

    def described(self) -> dict[str, str]:
        """Quote the columns of each role that has any."""
        roles = {"id": self.id, "date": (self.date, self.clock), "value": self.value, "known": self.known}
        roles |= {role: (name,) for role, name in [*self.columns.items(), ("capacity", self.capacity)]}
        roles |= {"nights": self.nights, "cancelled": self.flags, "on hand": tuple(self.curve)}
        named = {role: [name for name in names if name] for role, names in roles.items()}
        return {role: listed(names, 5) for role, names in named.items() if names}


def recognise(
    header: Header, kind: Kind, settings: InputSettings, id_is_settled: bool, recalled: Content | None = None
) -> Layout:
    """Complete the settings with what is obvious.

    With `id_is_settled`, naming no id means there is none. `recalled` is what a like file held before.
    """
    roles = _usual_roles(header, kind, settings)
    known = tuple(name for name in map(header.find, settings.known) if name)
    capacity = header.find(settings.capacity or "capacity")
    content = _by_usual_names(header, kind, settings, roles, recalled)
    found = Layout(
        content or "daily", None, columns={r: roles[r] for r in _ROLES_OF.get(content, ()) if r in roles}
    )
    if content in (None, "bookings"):
        found = _by_shape(header, kind, settings, roles, id_is_settled, content or recalled)
    content, roles = found.content, found.columns
    for role, name in settings.columns.items():
        _named(header, (name,), f"columns.{role}", strict=role in _ROLES_OF.get(content, ()))
    taken = {*found.used, *known, capacity}
    # The settings name the columns of the dataset's main files; the files beside them have their own.
    plans = bool(known or capacity) and not any(map(header.find, settings.value))
    beside = (plans and bool(settings.value)) or (kind == "bookings" and bool(header.find("y")))
    strict = content == "bookings" or (content == "daily" and not beside)
    ids = _named(header, settings.id, "id", strict)
    values = (
        _named(header, _in_groups(header, settings.value), "value", strict) if content != "forecasts" else ()
    )
    told = next(iter(_named(header, (settings.date,) if settings.date else (), "date", strict)), None)
    optional = content == "daily" and bool(capacity)
    date = found.date or told or date_column(header, {*taken, *ids, *values}, optional)
    if content == "events":
        return Layout(content, date, columns=roles)
    free = [name for name in header.names if name not in {*taken, *ids, *values, date}]
    clock = (
        next(iter(_named(header, (settings.columns["time"],), "columns.time", strict)), None)
        if "time" in settings.columns
        else None
    )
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
            raise header.error(
                "It holds booking records, but the dataset is of prices",
                "Use --measure average-rate or --kind bookings, or average a column by day with --value and "
                "--repeats mean",
            )
        return "bookings"
    if "as_of" in roles and "guests" in roles and (kind == "bookings" or "bookings" in roles):
        return "snapshots"
    if (
        "event" in roles
        and _is_calendar(header, roles["event"], settings)
        and not header.matching(vocabulary.RECORD_ID)
    ):
        return "events"
    return None


def _by_shape(
    header: Header,
    kind: Kind,
    settings: InputSettings,
    roles: dict[Role, str],
    settled: bool,
    expected: Content | None,
) -> Layout:
    """Tell booking records, booking curves and fares from daily values, and give their own columns."""
    if expected != "bookings" and (curve := curve_columns(header, kind, settings)):
        return Layout("snapshots", None, curve=curve)
    if expected != "bookings" and kind == "price" and not settings.measure:
        date, columns = find_fares(header, settings) or (None, {})
        return Layout("daily", date, columns=columns)
    found = find_records(header, roles, settings, settled)
    if expected != "bookings" and (
        name := on_hand_column(header, kind, settings, found, expected == "snapshots")
    ):
        return Layout(
            "snapshots", found.date, columns={"lead_time": found.roles["lead_time"], "guests": name}
        )
    if expected == "bookings" or ("as_of" not in roles and are_records(header, kind, settings, found)):
        if expected != "bookings":
            check_dates(header, found)
        return Layout(
            "bookings", found.date, (), found.party, found.roles, nights=found.nights, flags=found.flags
        )
    dates = [name for name in header.names[:40] if header.type_of(name) == "date"]
    if kind == "bookings" and "as_of" in roles and len(dates) > 1:
        raise header.error(
            "It is unclear which column holds the guests on hand",
            "Name it with --column guests=COLUMN (setting `columns`)",
        )
    if kind == "bookings" and len(dates) > 1:
        raise header.error(
            "It is unclear which column holds the day of booking",
            "Name it with --column booked_on=COLUMN (setting `columns`)",
        )
    if header.find("cutoff") in dates:
        raise header.error(
            "It has a cutoff but no column of forecasts",
            "Name it with --column forecast=COLUMN (setting `columns`)",
        )
    return Layout("daily", None)


def _in_groups(header: Header, names: tuple[str, ...]) -> tuple[str, ...]:
    """Let either row of a header of two name its columns: "Cars" stands for "North/Cars" and "South/Cars"."""
    found: list[str] = []
    for name in names:
        group = [
            both for both in header.names if "/" in both and key_of(name) in map(key_of, both.split("/"))
        ]
        found += group if group and not header.find(name) else [name]
    return tuple(found)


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
    fix = "Name one or more with --value (setting `value`)"
    raise header.error(problem, fix + ", or count its rows with --measure bookings" * (kind != "price"))
