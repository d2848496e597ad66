"""Storing the values of a dataset whose step is a week, a month or a quarter: as they come, or added up."""

from datetime import date

import numpy as np

from paxcast.data.days import to_date, to_day
from paxcast.data.frequency import Frequency
from paxcast.data.ingest import repeats
from paxcast.data.ingest.daily import DailyWriter
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.writer import Written
from paxcast.data.reading.periods import spacing
from paxcast.data.settings import Repeats
from paxcast.data.store.ledger import Ledger
from paxcast.data.store.temporary import Rows
from paxcast.data.wording import Caution, counted

_PATIENCE_DAYS = 7
"""A series' last days of a step are no longer waited for once the fleet is so far past them."""
_LEAST_SHARE = 0.8
"""A step with less than this share of a series' usual days is no total."""


class PeriodWriter(DailyWriter):
    """Stores each step under its first day. Days are kept as readings, since a step may span many files."""

    def daily(self) -> Written:
        ledger, screening, frequency = self.ledger, self.screening, self.batch.settings.step
        given = screening.rows.without("y IS NULL")
        if not given:
            return Written(None)
        if self._are_days(given):
            rows = self._added_up(given := self._stored_days())
        else:
            screening.rows = screening.rows.assign("ds", frequency.first_day_sql("ds"))
            rows = given = repeats.one_per_key(screening, DAY, ["y"], self.batch.settings.repeats)
        if not given:
            return Written(None)
        rows = rows.where(f"{frequency.step_sql('ds')} <= {frequency.cutoff(to_day(ledger.last_ended))}")
        reached, last = (frequency.step(to_day(some.span("ds")[1] or date.min)) for some in (given, rows))
        if last < reached:
            screening.notices.append(
                Caution(f"The values of {frequency.label(reached)} wait until it is whole.")
            )
        if not rows:
            return Written(given)
        before = ledger.replaced
        ledger.upsert("actuals", DAY, rows)
        return Written(rows, frequency.last_day(last), ledger.replaced - before)

    def _are_days(self, rows: Rows) -> bool:
        """Tell single days from the totals of steps. A file with few dates goes by the files before it."""
        frequency = self.batch.settings.step
        days = np.array([to_day(day) for (day,) in rows.fetch("DISTINCT ds")])
        if spacing(days, 3) == frequency.name:
            return False
        steps = frequency.step(days)
        unit = Frequency("month") if frequency.name == "quarter" else frequency
        inside = np.minimum(days - unit.first_day(unit.step(days)), unit.last_day(unit.step(days)) - days)
        since = to_date(frequency.first_day(int(steps.min()) - 1))
        earlier = self.ledger.ask(
            "FROM readings WHERE dataset = $dataset AND ds >= $since LIMIT 1", since=since
        )
        # A total is dated at either end of a month, give or take a weekend, or on the 15th.
        return len(set(steps)) < len(days) or bool(earlier) or not np.isin(inside, (0, 1, 2, 3, 13, 14)).all()

    def _stored_days(self) -> Rows:
        if repeats.is_timed(self.batch, self.screening.rows):
            rows, self.batch.saved.timed = repeats.readings(self.screening, self.batch), True
        else:
            days = repeats.one_per_key(self.screening, DAY, ["y"], self.batch.settings.repeats)
            rows = days.assign("moment", "ds::TIMESTAMP")
        if rows:
            self._store_readings(rows)
        return rows

    def _added_up(self, days: Rows) -> Rows:
        """Return the steps that are whole now that these days have come."""
        settings, frequency = self.batch.settings, self.batch.settings.step
        how: Repeats = "sum" if self.sums else "max" if settings.repeats == "max" else "mean"
        first, last = days.span("ds")
        since = frequency.first_day(frequency.step(min(to_day(first), (self.known or 0) + 1)))
        following = frequency.first_day_sql(f"start + {int(frequency.days) + 3}")
        query = f"""
            WITH own AS (FROM readings WHERE dataset = $dataset), steps AS (
                SELECT unique_id, {frequency.first_day_sql("ds")} AS start, max(ds) AS last,
                       {repeats.COMBINED[how]}(y) AS y, count(DISTINCT ds) AS days
                FROM own WHERE ds >= $since - 366 GROUP BY ALL
            ), judged AS (
                SELECT *, {following} - 1 AS ends, days / (ends - start + 1) AS share,
                       (days + 1) / (ends - start + 1) / quantile_cont(share, 0.75) OVER series AS of_usual,
                       max(last) OVER series AS reached
                FROM steps WINDOW series AS (PARTITION BY unique_id)
            )
            SELECT unique_id, start AS ds, y, of_usual FROM judged
            WHERE start >= greatest($since, (SELECT min(ds) FROM own)) AND ends <= greatest(
                reached, (SELECT max(ds) - {_PATIENCE_DAYS} FROM own),
                if(unique_id IN (SELECT unique_id FROM {days}), $last, NULL)
            )
        """
        steps, notices = self.ledger.rows(query, since=to_date(since), last=last), self.screening.notices
        notices.append(f"Took the {how} of the days of each {frequency.name}.")
        lacking = f"of_usual < {_LEAST_SHARE * (how == 'sum' and settings.missing != 'zero')}"
        if count := steps.count(lacking):
            notices.append(
                Caution(
                    f"{counted(count, frequency.name)} of some series lack many of their usual days, and "
                    'count as missing until those come. If nothing ran on them, set `missing = "zero"`.'
                )
            )
        return steps.select("unique_id, ds, y", f"WHERE NOT {lacking}").stored()


def last_complete_step(ledger: Ledger, frequency: Frequency, reached: date, notices: list[str]) -> date:
    """Return the last day of the last step, up to the day `reached`, for which half of the fleet has come.

    The fleet is that of the step before, or of the same step last year if that is smaller.
    """
    query = f"SELECT {frequency.step_sql('ds')}, count(*) FROM actuals WHERE dataset = $dataset GROUP BY ALL"
    counts: dict[int, int] = dict(ledger.ask(query))
    step = frequency.step(to_day(reached))

    def is_early(step: int) -> bool:
        before = counts[max((other for other in counts if other < step), default=step)] if counts else 0
        return bool(2 * counts.get(step, 0) < min(before, counts.get(step - frequency.year, before)))

    if ledger.accept or not is_early(step):
        return reached
    notices.append(
        Caution(
            f"Only {counts.get(step, 0):,} series have a value for {frequency.label(step)}, so it waits "
            "for the rest. If no more will come, take the file with --accept."
        )
    )
    return to_date(frequency.last_day(max((other for other in counts if other < step), default=step - 1)))
