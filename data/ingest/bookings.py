"""Storing booking records and snapshots: merging re-sent exports, and deriving who travelled."""

from datetime import date, timedelta

import numpy as np

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import repeats
from paxcast.data.ingest.cutoff import is_stray, last_complete_day
from paxcast.data.ingest.receipt import CONTENTS, stale
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.writer import Writer, Written
from paxcast.data.settings import InputSettings, Measure
from paxcast.data.store import measures
from paxcast.data.store.ledger import Ledger, same
from paxcast.data.store.measures import CANCELLED, actuals_query, stored_measure
from paxcast.data.store.temporary import Rows
from paxcast.data.wording import Caution, counted

_USE_BOOKINGS = Caution('Set the dataset\'s kind to "bookings" to forecast from the bookings on hand.')
_GROUP = ["unique_id", "ds", "booked_on"]
_FARTHEST_MOVE = 731
_LAST_CHANGE = f"CASE WHEN {CANCELLED} THEN cancelled_on ELSE booked_on END"


class BookingWriter(Writer):
    def bookings(self) -> Written:
        self._refuse_beside("snapshots")
        self.name_series()
        ledger, notices = self.ledger, self.screening.notices
        rows = repeats.distinct_bookings(self.screening, self.batch)
        if not rows:
            return Written(rows)
        if "cancelled_on" in rows and (late := rows.count("cancelled_on > ds")):
            notices.append(
                f"{counted(late, 'booking')} cancelled after the day of travel count as travelled "
                "unless marked as no-shows."
            )
        known = ledger.ask(
            "SELECT arg_max(last_day, batch) FROM batches WHERE dataset = $dataset AND content = 'bookings'"
        )[0][0]
        settings, dated = self.batch.settings, self.batch.layout.has_booking_day
        measures.check_unchanged(ledger.db, ledger.dataset, settings.measure or "guests")
        last = store_bookings(ledger, rows, settings, known, dated, notices)
        notices += measures.describe(ledger.db, ledger.dataset, settings.measure, last)
        later = ledger.ask("SELECT count(*) FROM bookings WHERE dataset = $dataset AND ds > $last", last=last)
        if dated:
            notices.append(
                f"Travel is known up to {last}, with {counted(later[0][0], 'booking')} for later days; "
                "if that is wrong, set `booking_export`."
            )
        elif known and (first := rows.span("ds")[0]) > known + timedelta(1):
            notices.append(
                f"No file has rows between {known} and {first}, so the days between count as zero."
            )
        if known and (gone := omitted(ledger, rows)):
            notices.append(
                f"It leaves out {counted(gone, 'stored booking')} within its span, still counted. "
                "To cancel a booking, send it with `cancelled_on`."
            )
        if self.kind == "demand" and dated:
            notices.append(_USE_BOOKINGS)
        if not ledger.added and known:
            self.screening.warnings.append(stale(to_day(known)))
        corrected = ledger.ask("SELECT count(*) FROM bookings_versions WHERE replaced_by = $batch")[0][0]
        return Written(rows, to_day(last), corrected)

    def snapshots(self) -> Written:
        self._refuse_beside("bookings")
        self.name_series()
        screening, last = self.screening, None
        if "bookings" not in screening.rows:
            screening.rows = screening.rows.assign("bookings", "guests")
        combine = self.batch.settings.repeats
        rows = repeats.one_per_key(screening, [*DAY, "as_of"], ["guests", "bookings"], combine)
        self.ledger.upsert("snapshots", [*DAY, "as_of"], rows)
        if "y" in screening.rows:
            actuals = repeats.one_per_key(screening, DAY, ["y"], None, quiet=True)
            self.ledger.upsert("actuals", DAY, actuals)
            last = to_day(actuals.span("ds")[1]) if actuals else None
        if self.kind == "demand" and self.batch.layout.has_leads:
            screening.notices.append(_USE_BOOKINGS)
        return Written(rows, last, self.ledger.replaced)

    def _refuse_beside(self, other: str) -> None:
        if self.ledger.ask(
            "SELECT 1 FROM batches WHERE dataset = $dataset AND content = $other", other=other
        ):
            raise PaxcastError(
                f"It holds {CONTENTS[self.batch.layout.content]}, but the dataset's bookings came in the "
                "other form. Keep records and snapshots in separate datasets."
            )


def store_bookings(
    ledger: Ledger,
    rows: Rows,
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
    ledger.stage("bookings", rows)
    if before and (adds or "booking_id" not in rows):
        if adds:
            _withdraw_older_export(ledger)
        elif not ledger.accept:
            _check_same_bookings(ledger, known)
    _merge(ledger, rows, adds, known, movable)
    if before and movable and "booking_id" in rows and not ledger.accept:
        _check_same_ids(ledger)
    if before and movable and not adds and (dropped := _cancel_dropped(ledger, rows, known)):
        notices.append(
            f"It has no cancellations and leaves out {counted(dropped, 'booking')} for coming days, "
            "which now count as cancelled."
        )
    replaced = ledger.ask("SELECT min(ds) FROM bookings_versions WHERE replaced_by = $batch")[0][0]
    touched: date = min(rows.span("ds")[0], replaced or date.max)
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


def _merge(ledger: Ledger, rows: Rows, adds: bool, known: date, movable: bool) -> None:
    """Put the staged rows in place of the stored ones that they restate."""
    superseded = ["SELECT NULL::BIGINT WHERE false"]
    if known > date.min and "booking_id" in rows:
        stored, by_night = ledger.in_force("bookings", margin=_FARTHEST_MOVE), "stay_length" in rows
        superseded.append(_by_id(stored, movable and not by_night))
        if by_night:
            stays = rows.select("DISTINCT booking_id, stay_begins AS ds, stay_length::INTEGER AS nights")
            superseded.append(_nights_given_up(stored, stays.stored()))
    if known > date.min and not adds:
        superseded.append(_without_id(ledger.in_force("bookings"), known))
    ledger.merge("bookings", " UNION ".join(superseded), known=known)


def _cancel_dropped(ledger: Ledger, rows: Rows, known: date) -> int:
    """Cancel the coming bookings that a full export has dropped, where a system lists no cancelled ones.

    A full export repeats nearly all that is stored within its span. The bookings of a file of which it
    repeats none are another channel's.
    """
    opened, closed = rows.span("booked_on")
    if closed < known or ledger.ask("FROM incoming WHERE cancelled_on IS NOT NULL LIMIT 1"):
        return 0
    key = "booking_id" if "booking_id" in rows else f"({', '.join(_GROUP)})"
    stored = ledger.rows(
        f"SELECT *, rowid AS place, {key} IN (SELECT {key} FROM incoming) AS is_repeated "
        f"FROM {ledger.in_force('bookings')} SEMI JOIN incoming USING (unique_id) "
        "WHERE batch < $batch AND ds > $known AND cancelled_on IS NULL "
        "AND booked_on BETWEEN $opened AND $closed",
        known=known,
        opened=opened,
        closed=closed,
    )
    dropped = stored.where(f"NOT is_repeated AND batch IN (SELECT batch FROM {stored} WHERE is_repeated)")
    if not dropped or stored.count("is_repeated") < max(50, 4 * len(dropped)):
        return 0
    ledger.stage("bookings", dropped.assign("cancelled_on", f"least(ds, DATE '{closed}')"))
    ledger.merge("bookings", f"SELECT place FROM {dropped}")
    return len(dropped)


def omitted(ledger: Ledger, rows: Rows) -> int:
    """Count the stored bookings that a merged export leaves out, although it repeats most of their like."""
    query = f"""
        SELECT count(*), count(*) FILTER (batch = $batch) FROM bookings_versions
        WHERE dataset = $dataset AND replaced_by IS NULL AND unique_id IN (SELECT unnest($series))
          AND ds BETWEEN $first AND $last AND booked_on BETWEEN $opened AND $closed AND NOT {CANCELLED}
    """
    (first, last), (opened, closed) = rows.span("ds"), rows.span("booked_on")
    stored, fresh = ledger.ask(
        query, series=rows.series, first=first, last=last, opened=opened, closed=closed
    )[0]
    sent = len(rows.without(CANCELLED) if "cancelled_on" in rows else rows)
    left_out: int = stored - sent
    return left_out if 0 < left_out < sent - fresh else 0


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
        SELECT old.rowid FROM named old SEMI JOIN incoming new ON {leg}
        UNION
        SELECT old.rowid FROM (FROM named old ANTI JOIN incoming new ON {leg}) old
        JOIN (FROM incoming new ANTI JOIN named old ON {leg}) new ON old.booking_id = new.booking_id
        WHERE {movable} AND (old.unique_id = new.unique_id OR old.booked_on = new.booked_on)
          AND (old.ds > $known OR (old.unique_id = new.unique_id AND NOT (SELECT several FROM legs)))
    )"""


def _nights_given_up(stored: str, stays: Rows) -> str:
    """Select the stored nights that fall outside their stay, now that it has been moved or shortened.

    An export of some nights leaves out the others of a stay, and may leave out an id's earlier stays.
    """
    return f"""
        SELECT old.rowid FROM {stored} old JOIN {stays} new ON old.booking_id = new.booking_id
        WHERE old.nights = 1 AND new.nights IS NOT NULL GROUP BY old.rowid, old.ds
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
    if not (settings.booking_export or ledger.accept) and is_stray([day for day, _ in recent]):
        # One booking far ahead does not turn completed travel into a live book.
        recent.pop()
    last_travel: date = recent[-1][0]
    last_change: date = max(change for _, change in recent)
    if settings.booking_export:
        return (last_travel, True) if settings.booking_export == "completed" else (last_change, False)
    if last_travel > max(ledger.today, last_change + timedelta(1)):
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
    actuals = ledger.rows(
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
    ledger.stage("actuals", actuals)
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
