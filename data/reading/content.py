"""What a table holds: daily values, booking records, a booking curve, fares, forecasts or events."""

from typing import get_args

from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import Content
from paxcast.data.reading import records, vocabulary
from paxcast.data.reading.cells import count_where, is_blank, key_of
from paxcast.data.reading.curves import curve_columns, curve_in_rows
from paxcast.data.reading.fares import find_fares
from paxcast.data.reading.header import Header
from paxcast.data.reading.layout import Layout
from paxcast.data.reading.records import check_dates, find_records
from paxcast.data.reading.records_or_days import are_records
from paxcast.data.settings import InputSettings, Kind, Role

ROLES_OF: dict[Content, tuple[Role, ...]] = {
    "bookings": records.ROLES,
    "snapshots": ("as_of", "guests", "bookings"),
    "forecasts": ("cutoff", "forecast", "model"),
    "events": ("event",),
}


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
    recalled: Content | None,
    named: bool,
) -> Layout:
    """Tell booking records, booking curves and fares from daily values.

    `named` says that a column has a usual name for the day of booking.
    """
    expected = named or recalled == "bookings"
    if not expected and (curve := curve_columns(header, kind, settings)):
        return Layout("snapshots", None, curve=curve, has_leads=True)
    prices = not expected and kind == "price" and not settings.measure
    fares = find_fares(header, settings, settled) if prices else None
    if fares and ("searched_on" in fares[1] or settled):
        return Layout("daily", fares[0], columns=fares[1], has_leads=True)
    found = find_records(header, roles, settings, settled)
    if fares and (found.is_stay or "status" in found.roles):
        raise _not_prices(header)
    if fares:
        return Layout("daily", fares[0], columns=fares[1], has_leads=True)
    was_curve = recalled == "snapshots"
    if (was_curve or not settled) and (columns := curve_in_rows(header, kind, settings, found, was_curve)):
        return Layout("snapshots", found.date, columns=columns, has_leads=True)
    if expected or ("as_of" not in roles and are_records(header, kind, settings, found)):
        if not expected:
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


def _not_prices(header: Header) -> PaxcastError:
    return header.error(
        "It holds booking records, but the dataset is of prices",
        "Use --measure average-rate or --kind bookings. If they are fares on offer, name the day on which "
        "they were seen with --column searched_on=COLUMN. Or average a column by day with --date, --value "
        "and --repeats mean",
    )


def _is_calendar(header: Header, event: str, settings: InputSettings) -> bool:
    """Tell a list of events from daily values with a column that notes the odd event."""
    if all(header.type_of(name) != "number" for name in header.names if name != event):
        return header.type_of(event) == "text"
    valued = any(map(header.find, (*settings.value, *vocabulary.COUNT, *vocabulary.PRICE)))
    return not valued and key_of(event) != "holiday" and not count_where(header.cells, event, is_blank)
