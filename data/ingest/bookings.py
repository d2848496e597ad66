"""Booking records: merging re-sent exports, and deriving who travelled and what was on hand."""

from datetime import date, timedelta

import numpy as np

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.cutoff import last_complete_day
from paxcast.data.ingest.future import today
from paxcast.data.ingest.measures import CANCELLED, actuals_query, stored_measure
from paxcast.data.ingest.versions import Ledger, same
from paxcast.data.partitions import Partitions
from paxcast.data.settings import InputSettings, Measure

_GROUP = ["unique_id", "ds", "booked_on"]
_FARTHEST_MOVE = 731
_LAST_CHANGE = f"CASE WHEN {CANCELLED} THEN cancelled_on ELSE booked_on END"


def store_bookings(
    ledger: Ledger,
    rows: Partitions,
    settings: InputSettings,
    known: date | None,
    movable: bool,
    notices: list[str],
) -> date:
    """Merge an export, bring the actuals up to date, and return the last day whose travel is known.

    `known` is that day before this export. Unless `movable`, an id that comes again on another day is
    another journey, as with a return or a season ticket.
    """
    before, known = known, known or date.min
    adds = settings.repeats == "sum"
    if before and (adds or "booking_id" not in rows):
        ledger.stage(
            "bookings", rows[[name for name in (*_GROUP, "cancelled_on", "guests", "price") if name in rows]]
        )
        if adds:
            _withdraw_older_export(ledger)
        elif not ledger.accept:
            _check_same_bookings(ledger, known)
    _merge(ledger, rows, adds, known, movable)
    if before and movable and "booking_id" in rows and not ledger.accept:
        _check_same_ids(ledger)
    replaced = ledger.ask("SELECT min(ds) FROM bookings_versions WHERE replaced_by = $batch")[0][0]
    touched: date = min(rows.span("ds")[0].date(), replaced or date.max)
    reached, completed = _last_known_day(ledger, settings, known)
    days = (
        f"SELECT unique_id, {'ds' if completed else _LAST_CHANGE} AS ds, batch FROM bookings_versions "
        "WHERE dataset = $dataset AND replaced_by IS NULL"
    )
    # Where bookings are few, a day without any is no sign that more are to come.
    last = last_complete_day(ledger, days, before, reached, notices, rows_a_day=3) or ledger.last_ended
    first = touched if known == date.min else min(touched, min(known, last) + timedelta(1))
    measure = settings.measure or "guests"
    if measure != stored_measure(ledger.db, ledger.dataset):
        first = ledger.ask("SELECT min(ds) FROM bookings WHERE dataset = $dataset")[0][0]
    _derive_actuals(ledger, measure, first, last, known)
    return last


def _check_same_bookings(ledger: Ledger, known: date) -> None:
    """Refuse staged rows without ids that would replace other bookings than their own.

    A newer export has about as many bookings as the older in each series, day of travel and day of booking.
    Another sales channel's has more in many and lacks some in many, or has far fewer in all.
    """
    group = ", ".join(_GROUP)
    query = f"""
        WITH new AS (
            FROM incoming
            QUALIFY NOT bool_and(coalesce(cancelled_on >= $known, false)) OVER (PARTITION BY {group})
        ),
        old AS (
            FROM {ledger.in_force("bookings")} SEMI JOIN new USING (unique_id)
            WHERE booked_on BETWEEN (SELECT min(booked_on) FROM new) AND (SELECT max(booked_on) FROM new)
        ),
        alike AS (
            SELECT {group}, count(batch) AS old, count(*) - count(batch) AS new
            FROM (FROM old UNION ALL BY NAME FROM new)
            WHERE ds BETWEEN (SELECT min(ds) FROM old) AND (SELECT max(ds) FROM old)
              AND booked_on <= (SELECT max(booked_on) FROM old)
            GROUP BY {group}, guests, price
        )
        SELECT sum(least(stored, sent)),
               sum(stored - sent) FILTER (stored > sent AND sent > 0) / sum(stored) FILTER (sent > 0),
               count(*) FILTER (lacks_some) / count(*) FILTER (stored > 0),
               count(*) FILTER (sent > stored) / count(*) FILTER (sent > 0)
        FROM (
            SELECT sum(old) AS stored, sum(new) AS sent, bool_or(old > new) AS lacks_some
            FROM alike GROUP BY {group}
        )
    """
    [(overlap, lost, fewer, more)] = ledger.ask(query, known=known)
    if overlap and (min(fewer, more) > 0.1 or (lost or 0) > 0.4):
        raise PaxcastError(
            "Its bookings have no ids, and they would replace stored ones of the same days that seem to be "
            "others, as from a second sales channel. To keep both, use --repeats sum (setting `repeats`), or "
            "name their ids with --column booking_id=COLUMN. To replace the stored ones, use --accept."
        )


def _check_same_ids(ledger: Ledger) -> None:
    """Refuse merged rows that have replaced other bookings with the same ids, as two systems' numbers do."""
    [(clashes, replaced)] = ledger.ask("""
        SELECT count(*) FILTER (old.booked_on <> new.booked_on AND old.ds <> new.ds), count(*)
        FROM bookings_versions old JOIN bookings_versions new USING (booking_id)
        WHERE old.replaced_by = $batch AND new.batch = $batch
    """)
    if clashes > max(10, replaced / 2):
        raise PaxcastError(
            f"{clashes:,} of its ids belong to stored bookings that were made on other days, for other days. "
            "If it comes from another system, give its ids a prefix. To replace those bookings, use --accept."
        )


def _withdraw_older_export(ledger: Ledger) -> None:
    """Where files add up, withdraw the rows of an earlier one that the staged rows are a newer export of."""
    group = ", ".join(_GROUP)
    ledger.ask(f"""
        UPDATE bookings_versions SET replaced_by = $batch
        WHERE replaced_by IS NULL AND ({group}) IN (SELECT ({group}) FROM incoming) AND batch IN (
            SELECT batch FROM (
                SELECT batch, {group}, count(*) AS stored FROM {ledger.in_force("bookings")} GROUP BY ALL
            ) LEFT JOIN (SELECT {group}, count(*) AS sent FROM incoming GROUP BY ALL) USING ({group})
            GROUP BY batch HAVING count(*) FILTER (stored = sent) >= greatest(0.9 * count(*), 20)
        )
    """)


def _merge(ledger: Ledger, rows: Partitions, adds: bool, known: date, movable: bool) -> None:
    """An id may move to any day, so ids are matched first, and then some days are merged at a time."""
    ledger.ask("CREATE OR REPLACE TEMP TABLE by_id (place BIGINT, ds DATE)")
    if known > date.min and "booking_id" in rows:
        by_night = "stay_length" in rows
        ledger.stage("bookings", rows[["booking_id", *_GROUP]])
        by_id = _by_id(ledger.in_force("bookings", margin=_FARTHEST_MOVE), movable and not by_night)
        ledger.ask(f"INSERT INTO by_id {by_id}", known=known)
        if by_night:
            stays = rows[["booking_id", "stay_begins", "stay_length"]]
            ledger.stage("bookings", stays.named(["booking_id", "ds", "nights"]))
            given_up = _nights_given_up(ledger.in_force("bookings", margin=_FARTHEST_MOVE))
            ledger.ask(f"INSERT INTO by_id {given_up}", known=known)

    def merge() -> None:
        staged = "ds BETWEEN (SELECT min(ds) FROM incoming) AND (SELECT max(ds) FROM incoming)"
        ledger.ask(f"CREATE OR REPLACE TEMP TABLE due AS SELECT place AS rowid FROM by_id WHERE {staged}")
        ledger.ask(f"DELETE FROM by_id WHERE {staged}")
        others = "" if adds else f"UNION {_without_id(ledger.in_force('bookings'), known)}"
        ledger.merge("bookings", f"FROM due {others}")

    ledger.merge_by_day("bookings", rows, merge)
    # What is left has moved away from days that the export does not have.
    if ledger.ask("FROM by_id LIMIT 1"):
        ledger.stage("bookings", rows.first.iloc[:0])
        ledger.merge("bookings", "SELECT place AS rowid FROM by_id")


def omitted(ledger: Ledger, rows: Partitions) -> int:
    """Count the stored bookings that a merged export leaves out, although it repeats most of their like."""
    query = """
        SELECT count(*), count(*) FILTER (batch = $batch) FROM bookings_versions
        WHERE dataset = $dataset AND replaced_by IS NULL AND unique_id IN (SELECT unnest($series))
          AND ds BETWEEN $first AND $last AND booked_on BETWEEN $opened AND $closed
    """
    (first, last), (opened, closed) = (
        [day.date() for day in rows.span(name)] for name in ("ds", "booked_on")
    )
    series = rows.unique("unique_id")
    stored, fresh = ledger.ask(query, series=series, first=first, last=last, opened=opened, closed=closed)[0]
    left_out: int = stored - len(rows)
    return left_out if left_out < len(rows) - fresh else 0


def _by_id(stored: str, movable: bool) -> str:
    """Select the stored rows that the export restates or moves.

    Where an id has several legs, an export may hold only some, so a leg already travelled is not moved.
    """
    leg = same(["booking_id", "unique_id", "ds"])
    return f"""(
        WITH named AS (FROM {stored} WHERE booking_id IN (SELECT booking_id FROM incoming)),
        legs AS (
            SELECT count(DISTINCT (booking_id, unique_id, ds)) > count(DISTINCT booking_id) AS several
            FROM incoming WHERE booking_id IS NOT NULL
        )
        SELECT old.rowid, old.ds FROM named old SEMI JOIN incoming new ON {leg}
        UNION
        SELECT old.rowid, old.ds FROM (FROM named old ANTI JOIN incoming new ON {leg}) old
        JOIN (FROM incoming new ANTI JOIN named old ON {leg}) new ON old.booking_id = new.booking_id
        WHERE {movable} AND (old.unique_id = new.unique_id OR old.booked_on = new.booked_on)
          AND (old.ds > $known OR (old.unique_id = new.unique_id AND NOT (SELECT several FROM legs)))
    )"""


def _nights_given_up(stored: str) -> str:
    """Select the stored nights that fall outside their stay, now that it has been moved or shortened.

    An export of some nights leaves out the others of a stay, and may leave out an id's earlier stays.
    """
    return f"""
        WITH stays AS (SELECT DISTINCT booking_id, ds, nights FROM incoming WHERE nights IS NOT NULL)
        SELECT old.rowid, old.ds FROM {stored} old JOIN stays new ON old.booking_id = new.booking_id
        WHERE old.nights = 1 GROUP BY ALL
        HAVING NOT bool_or(old.ds >= new.ds AND old.ds < new.ds + new.nights)
           AND (old.ds > $known OR bool_or(old.ds >= new.ds))
    """


def _without_id(stored: str, known: date) -> str:
    """Select the stored rows that the export restates, where either side has no ids.

    Bookings made on one day for one series and day of travel are restated together. The exception is a
    group in which the export shows nothing but fresh cancellations: each then ends one booking like it.
    """
    group, alike = ", ".join(_GROUP), [*_GROUP, "guests"]
    return f"""(
        WITH groups AS (
            SELECT {group}, bool_and(coalesce(cancelled_on >= '{known}', false)) AS only_changes,
                   bool_and(booking_id IS NULL) AS nameless
            FROM incoming GROUP BY ALL
        ),
        touched AS (
            SELECT old.*, only_changes FROM {stored} old JOIN groups new ON {same(_GROUP)}
            WHERE nameless OR old.booking_id IS NULL
        ),
        changes AS (
            SELECT {group}, guests, count(*) AS size, list(cancelled_on) AS days, list(price) AS prices
            FROM incoming SEMI JOIN (FROM groups WHERE only_changes) USING ({group}) GROUP BY ALL
        )
        SELECT rowid FROM touched WHERE NOT only_changes
        UNION
        SELECT old.rowid FROM touched old JOIN changes new ON {same(alike)}
        WHERE old.cancelled_on IS NULL OR list_contains(days, old.cancelled_on)
        QUALIFY size >= row_number() OVER (
            PARTITION BY {", ".join(f"old.{name}" for name in alike)}
            ORDER BY old.cancelled_on NULLS LAST, list_contains(prices, old.price) DESC, old.rowid
        )
    )"""


def _last_known_day(ledger: Ledger, settings: InputSettings, known: date) -> tuple[date, bool]:
    """Return the last day whose travel the records know, and whether they are of completed travel.

    A live book knows up to its last booking or cancellation.
    Completed travel also ends with a lull, since few book on the day. So the records are taken as
    completed if that lull is no longer than it would have been had they ended on an earlier day.
    """
    recent = ledger.ask(
        f"SELECT ds, max({_LAST_CHANGE}) FROM bookings "
        "WHERE dataset = $dataset AND ds >= $since GROUP BY ds ORDER BY ds",
        since=max(known, date(1900, 1, 1)) - timedelta(_FARTHEST_MOVE),
    )
    last_travel: date = recent[-1][0]
    last_change: date = max(change for _, change in recent)
    if settings.booking_export:
        return (last_travel, True) if settings.booking_export == "completed" else (last_change, False)
    if last_travel > max(today(settings.timezone), last_change + timedelta(1)):
        return last_change, False
    travel, changed = np.array([[to_day(day) for day in row] for row in recent]).T
    lulls = travel - np.maximum.accumulate(changed)
    earlier = lulls[travel <= to_day(last_change)][-365:]
    # The first days of a file have few bookings behind them, and so long lulls.
    earlier = earlier[len(earlier) // 4 :]
    completed = not len(earlier) or lulls[-1] <= earlier.max()
    return (last_travel, True) if completed else (last_change, False)


def _derive_actuals(ledger: Ledger, measure: Measure, first: date, last: date, known: date) -> None:
    """Add up the days from `first` to `last`: zero on a day when nobody came, once a series has begun.

    Such a day has no average rate.
    """
    ledger.stage_query(
        f"""
        WITH travel AS ({actuals_query(measure)}),
        begun AS (
            SELECT unique_id, min(ds) AS ds FROM (
                SELECT unique_id, ds FROM travel UNION ALL
                SELECT unique_id, $first FROM bookings WHERE dataset = $dataset AND ds < $first
            ) GROUP BY ALL
        ),
        grid AS (SELECT unique_id, ds + unnest(range($last - ds + 1))::INTEGER AS ds FROM begun)
        SELECT unique_id, ds, coalesce(y, 0) AS y FROM grid LEFT JOIN travel USING (unique_id, ds)
        WHERE y IS NOT NULL OR {measure != "average-rate"}
        """,
        first=first,
        last=last,
    )
    # Actuals that were given rather than derived yield only to a day that the records cover.
    ledger.merge(
        "actuals",
        f"""
        WITH old AS (
            SELECT rowid, * FROM actuals_versions
            WHERE dataset = $dataset AND replaced_by IS NULL AND ds BETWEEN $first AND $end
        )
        SELECT rowid FROM old WHERE batch IN (SELECT batch FROM batches WHERE content = 'bookings')
        UNION SELECT old.rowid FROM old SEMI JOIN incoming new ON {same(["unique_id", "ds"])}
        """,
        first=first,
        end=max(last, known),
    )
