"""Deciding which day a file brings the dataset up to, and so which nights can run.

A day counts once it has ended and the fleet's data for it has come. Rows for later days are stored, and wait.
"""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from paxcast.data.store.ledger import Ledger
from paxcast.data.store.plans import plans_by_series
from paxcast.data.wording import Caution, counted

ACTUALS = "SELECT unique_id, ds, batch FROM actuals_versions WHERE dataset = $dataset AND replaced_by IS NULL"

_HABIT_DAYS = 28
"""A series is due on the weekdays on which it mostly reported during its last so many days."""
_PATIENCE_FILES = 3
"""Series are no longer waited for once another has sent so many files without them."""
_FLEET_SHARE = 0.2
_USUAL_GAP_DAYS = 7
_CLOSING_HOUR = 20
_WHOLE_DAY_SHARE = 0.8
"""Values written before that hour of their day are partial if under this share of the week before."""


def last_complete_day(
    ledger: Ledger, days: str, known: date | None, reached: date, notices: list[str], rows_a_day: int = 1
) -> date | None:
    """Return the last day that counts after a file whose rows reach the day `reached`.

    The query `days` selects the `unique_id`, `ds` and `batch` of the dataset's rows, the file's among them.
    `known` is the last day that counted before. Only a series that has `rows_a_day` as a rule is waited for.
    """
    until = min(reached, ledger.last_ended)
    if until < reached:
        notices.append(
            Caution(
                f"{until + timedelta(1)} is not over, so its night waits for a file that is sent after it "
                "has ended. If your files come after closing time, set `include_today`."
            )
        )
    if known and until <= known:
        return until
    # A stray row that each export repeats must not gain weight as the real days draw near to it.
    [(newest,)] = ledger.ask(f"SELECT max(ds) FROM ({days}) WHERE batch = $batch")
    if known and newest and newest > known:
        until = min(until, newest)
    recent = f"SELECT DISTINCT ds FROM ({days}) WHERE ds BETWEEN $until - 800 AND $until ORDER BY ds"
    dates: list[date] = [day for (day,) in ledger.ask(recent, until=until)]
    if ledger.accept or not dates:
        return dates[-1] if dates else known
    since = known or date.min
    if not ledger.has_run:
        # In a history that is being loaded, series that fell silent weeks ago have stopped.
        since = max(since, dates[-_HABIT_DAYS - 1 :][0])
    series = arrivals(ledger, days, since, until, rows_a_day)
    for at in reversed(range(len(dates))):
        if dates[at] <= since or (_fleet_has_come(series, dates[at]) and not is_stray(dates[: at + 1])):
            break
    last = max(dates[at], since)
    if last >= dates[-1]:
        return last
    ahead = int((series["last"] > pd.Timestamp(last)).sum())
    notices.append(
        Caution(
            f"{ahead:,} of {len(series):,} series have rows after {last}, up to {dates[-1]}. Those days "
            "wait for the rest. If no more will come, take the file with --accept."
        )
    )
    return last


def arrivals(ledger: Ledger, days: str, since: date, until: date, rows_a_day: int = 1) -> pd.DataFrame:
    """Describe how far each recent series has come by the day `until`.

    `last` is its last day, and `missed` the first day after `since` on which it was due and did not come.
    A series is not due while a plan closes it, or in the season in which it was silent last year. `files`
    counts those that brought its days after `since`. `together` says whether it last came in one file with
    a series that is furthest ahead.
    """
    query = f"""
        WITH days AS NOT MATERIALIZED ({days}),
        recent AS NOT MATERIALIZED (FROM days WHERE ds > $since - {_HABIT_DAYS} AND ds <= $until),
        series AS (
            SELECT unique_id, min(ds) AS first, max(ds) AS last, arg_max(batch, ds) AS batch,
                   count(DISTINCT batch) FILTER (ds > $since) AS files
            FROM recent GROUP BY ALL
        ),
        due AS (
            SELECT unique_id, last + (7 - (last - ds) % 7)::INTEGER AS day, first, last
            FROM recent JOIN series USING (unique_id) WHERE ds > last - {_HABIT_DAYS} GROUP BY ALL
            HAVING count(DISTINCT ds) >= 0.6 * (least(last - first + 1, {_HABIT_DAYS}) // 7)
               AND count(*) >= {rows_a_day} * count(DISTINCT ds)
        ),
        late AS (
            SELECT unique_id, min(day) AS missed FROM due GROUP BY ALL
            HAVING missed > $since AND missed <= $until
        ),
        off_season AS (
            SELECT unique_id FROM days JOIN late USING (unique_id)
            WHERE ds BETWEEN $since - 400 AND $until - 355 GROUP BY unique_id, missed
            HAVING max(ds) <= missed - 362
        ),
        closed AS (
            SELECT late.unique_id FROM late
            JOIN {plans_by_series(ledger.db, ledger.dataset)} plans ON start_date <= missed
            WHERE dataset = $dataset AND end_date >= $until AND plan = 'closed' AND withdrawn_on IS NULL
              AND coalesce(plans.unique_id = late.unique_id, true)
        ),
        ahead AS (FROM series WHERE last = (SELECT max(last) FROM series))
        SELECT unique_id, last, files, missed,
               batch IN (SELECT batch FROM recent SEMI JOIN ahead USING (unique_id)) AS together
        FROM series LEFT JOIN (
            FROM late ANTI JOIN off_season USING (unique_id) ANTI JOIN closed USING (unique_id)
        ) USING (unique_id) ORDER BY unique_id
    """
    return ledger.db.execute(query, {"dataset": ledger.dataset, "since": since, "until": until}).df()


def _fleet_has_come(series: pd.DataFrame, day: date) -> bool:
    """Tell whether enough series have reached a day for those that are late to be missing, or closed."""
    came, late = series[series["last"] >= pd.Timestamp(day)], series[series["missed"] <= pd.Timestamp(day)]
    # A file that has several series speaks for the others that used to come in it, but not for other files.
    several = len(came) >= max(2, _FLEET_SHARE * (len(came) + len(late)))
    awaited = late[~late["together"]] if several else late
    return len(came) > len(awaited) or bool(came["files"].max() >= _PATIENCE_FILES)


def is_stray(dates: list[date]) -> bool:
    """Tell whether the last day stands alone, after a gap far longer than any before it."""
    gaps = np.diff([day.toordinal() for day in dates])
    return len(gaps) > 14 and bool(gaps[-1] > max(_USUAL_GAP_DAYS, 1.5 * gaps[:-1].max()))


def withdraw_partial_days(ledger: Ledger, known: date, first: date) -> list[str]:
    """Withdraw partial values, written while their day went on, that are about to count as the whole day.

    They are the file's own, if it has waited since, or those of a day before its `first` that it skips. Such
    a day is missing, not a collapse.
    """
    waiting = """
        SELECT day.batch, day.ds, ingested_at, sum(day.y) / sum(before.y) FROM actuals_versions day
        LEFT JOIN batches USING (batch)
        JOIN actuals before ON before.unique_id = day.unique_id AND before.ds = day.ds - 7
        WHERE day.dataset = $dataset AND replaced_by IS NULL AND day.ds > $known AND day.ds <= $ended
          AND (day.ds < $first OR day.batch = $batch) AND before.dataset = $dataset AND before.ds > $known - 7
        GROUP BY ALL
    """
    zone, notices = ZoneInfo(ledger.timezone) if ledger.timezone else None, []
    for batch, day, came, share in ledger.ask(waiting, known=known, first=first, ended=ledger.last_ended):
        written = came.replace(tzinfo=UTC) if came else ledger.written_at
        closing = datetime.combine(day, time(_CLOSING_HOUR), zone).astimezone(UTC)
        if written and closing - timedelta(1) < written < closing and share < _WHOLE_DAY_SHARE:
            [(count,)] = ledger.ask(
                "UPDATE actuals_versions SET replaced_by = $batch "
                "WHERE batch = $earlier AND ds = $day AND replaced_by IS NULL",
                earlier=batch,
                day=day,
            )
            notices.append(
                f"{counted(count, 'value')} of {day} were written before that day had ended, and are "
                "low. The day counts as missing until it is sent again."
            )
    return notices
