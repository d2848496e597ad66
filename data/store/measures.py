"""What booking records add up to on each day: the actuals, and what was on hand before the day came."""

import json
from datetime import date

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.frequency import Frequency
from paxcast.data.settings import Measure
from paxcast.data.store.database import Database
from paxcast.data.wording import Caution, counted

# A cancellation dated after the day of travel was not known on that day, so it changes nothing.
CANCELLED = "coalesce(cancelled_on <= ds, false)"

_ROOMS = "coalesce(rooms, 1)"
_REVENUE = "revenue / greatest(nights, 1)"
_DAYS_AND_AMOUNT: dict[Measure, tuple[str, str]] = {
    "guests": ("1", "guests"),
    "bookings": ("1", "1"),
    "room-nights": ("nights", _ROOMS),
    "guest-nights": ("nights", "guests"),
    "revenue": ("greatest(nights, 1)", _REVENUE),
    "average-rate": ("coalesce(nights, 1)", _REVENUE),
}
"""On how many days a booking counts, and for how much on each."""

_NEEDS: dict[Measure, str] = {
    "room-nights": "nights",
    "guest-nights": "nights",
    "revenue": "revenue",
    "average-rate": "revenue",
}
"""The column of `bookings` without which a booking counts for nothing."""


def stored_measure(db: Database, dataset: str) -> Measure | None:
    """Return what the dataset's booking records add up to, or None if it has none."""
    query = "SELECT arg_max(layout, batch) FROM batches WHERE dataset = ? AND content = 'bookings'"
    layout = db.execute(query, [dataset]).fetchall()[0][0]
    return None if layout is None else json.loads(layout)["settings"].get("measure", "guests")


def check_unchanged(db: Database, dataset: str, measure: Measure) -> None:
    """Refuse another measure once forecasts have been issued, which would be scored against it."""
    before = stored_measure(db, dataset)
    if before not in (None, measure) and db.execute("FROM nights WHERE dataset = ?", [dataset]).fetchall():
        raise PaxcastError(
            f"The dataset already has forecasts of {before}. For {measure}, add a dataset with "
            "`paxcast init --dataset NAME`, and ingest the file there."
        )


def describe(db: Database, dataset: str, measure: Measure | None, last: date) -> list[str]:
    """Say what the stored bookings add up to. Refuse a measure that too many of them lack a column for."""
    came = f"FROM bookings WHERE dataset = $dataset AND NOT (no_show OR {CANCELLED})"
    notices = [f"The measure is {measure}."] if measure else []
    if measure in _NEEDS:
        query = f"SELECT count(*), count(*) - count({_NEEDS[measure]}) {came}"
        stored, lacking = db.execute(query, {"dataset": dataset}).fetchall()[0]
        problem = f"{counted(lacking, 'stored booking')} came without {_NEEDS[measure]}"
        if lacking > stored / 20:
            raise PaxcastError(f"{problem}. Send the whole history with that column, or use a new dataset.")
        if lacking:
            notices.append(Caution(f"{problem}, and so add nothing."))
    query = (
        f"SELECT sum(amount), sum(rooms) FROM {_by_day('average-rate', '$first')} WHERE came AND ds <= $last"
    )
    days = {"dataset": dataset, "first": limits.FIRST_DATE, "last": last}
    revenue, rooms = db.execute(query, days).fetchall()[0]
    if revenue and rooms:
        advice = "" if measure else " To forecast these with the rooms, use --measure room-nights."
        notices.append(
            f"Up to {last}, revenue is {revenue:,.0f} at an average rate of {revenue / rooms:,.2f}.{advice}"
        )
    return notices


def actuals_query(measure: Measure) -> str:
    """Select each series' actual on the days from $first to $last for which it has bookings."""
    total = "coalesce(sum(amount) FILTER (came), 0)"
    if measure == "average-rate":
        total = "sum(amount) FILTER (came) / nullif(sum(rooms) FILTER (came), 0)"
    return (
        f"SELECT unique_id, ds, {total} AS y FROM {_by_day(measure, '$first')} WHERE ds <= $last GROUP BY ALL"
    )


def held_query(measure: Measure) -> str:
    """Select what each booking holds on the days from $since to $until, from `booked_on` to `released_on`.

    Only bookings that arrive from $arrival on are read.
    """
    held = _by_day(measure, "$since", among="ds BETWEEN $arrival AND $until")
    return f"SELECT unique_id, ds, amount, booked_on, released_on FROM {held} WHERE ds <= $until"


def has_prices(db: Database, dataset: str, measure: Measure) -> bool:
    """Tell whether the records have money that falls on the same days as their count: nights, or tickets."""
    query = "SELECT count(revenue) > 0, count(nights) > 0 FROM bookings WHERE dataset = ?"
    [(paid, stays)] = db.execute(query, [dataset]).fetchall()
    return bool(paid and (_NEEDS.get(measure) == "nights" or not (stays or measure in _NEEDS)))


def paid_query(measure: Measure) -> str:
    """Like `held_query`, but select each booking's money and what that pays for. A no-show pays nothing."""
    held = _by_day("average-rate", "$since", among="ds BETWEEN $arrival AND $until")
    return (
        f"SELECT unique_id, ds, amount, {_DAYS_AND_AMOUNT[measure][1]} AS units, booked_on, "
        f"if(came, NULL, coalesce(released_on, ds)) AS released_on FROM {held} WHERE ds <= $until"
    )


def _by_day(measure: Measure, since: str, among: str = "true") -> str:
    """Write a subquery with a row for each booking and each day from `since` on which it counts.

    A no-show is found out on the day of arrival, which releases its later nights.
    """
    days, amount = _DAYS_AND_AMOUNT[measure]
    return f"""(
        SELECT unique_id, booking.ds + night AS ds, booked_on, amount, {_ROOMS} AS rooms, guests,
               NOT (no_show OR {CANCELLED}) AS came,
               CASE WHEN {CANCELLED} THEN cancelled_on WHEN no_show AND night > 0 THEN ds END AS released_on
        FROM (
            SELECT *, {amount} AS amount, {"0" if days == "1" else f"unnest(range({days}))::INTEGER"} AS night
            FROM bookings WHERE dataset = $dataset AND ds + {days} > {since} AND {among}
        ) booking
        WHERE booking.ds + night >= {since} AND amount IS NOT NULL
    )"""


def check_frequency(db: Database, dataset: str, frequency: Frequency) -> None:
    """Refuse settings whose step is not that of the stored actuals."""
    query = "SELECT layout -> '$.settings.step' FROM batches WHERE dataset = ? AND content = 'daily' LIMIT 1"
    for (saved,) in db.execute(query, [dataset]).fetchall():
        if (stored := Frequency(**json.loads(saved or "{}"))) != frequency:
            what = "`frequency`" if stored.name != frequency.name else f"the start of the {stored.name}s"
            raise PaxcastError(
                f"{dataset} holds {stored.adjective} values, and {what} has since been changed. "
                "Change it back in paxcast.toml, or add another dataset with `paxcast init --dataset NAME`."
            )
