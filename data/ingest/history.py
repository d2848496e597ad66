"""Checking a file against what was stored before it, once its rows are merged and before they are committed.

A file that cannot be believed raises `Held`, which takes its rows back. Lesser faults become warnings.
"""

import json
import shlex
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from paxcast.data.days import to_day
from paxcast.data.errors import Held, PaxcastError
from paxcast.data.frequency import Frequency
from paxcast.data.ingest.cutoff import ACTUALS, arrivals
from paxcast.data.ingest.receipt import DataWarning, stale
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.validation import Validation, holds
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, listed, quoted
from paxcast.data.reading.layouts import SavedLayout
from paxcast.data.settings import Kind
from paxcast.data.store.ledger import Ledger
from paxcast.data.store.plans import plans_by_series
from paxcast.data.store.temporary import Rows
from paxcast.data.wording import Caution, counted

_FACTOR = 3.5
"""Values that are so many times too large or too small are not believed."""
_SURGE, _COLLAPSE = 20.0, 70.0
"""One series really can surge, and a fleet's demand collapse, but hardly by these factors."""
_LONE_JUMP, _LONE_DROP = 50.0, 500.0
"""From these factors on, one series in a file that is otherwise usual raises an alarm."""
_FEWEST_ROWS = 3
_MOST_ROWS = 0.7
_ROWS_COMPARED = 200_000
"""Of a longer file, the rows nearest to the last known day stand for all."""
_SMALL_COUNT = 10
"""Whole numbers that differ by less than this may do so by any factor."""


@dataclass
class History:
    """What several checks compare a merged file with. `known` is the last day that counted before it."""

    ledger: Ledger
    known: date
    frequency: Frequency

    @cached_property
    def series(self) -> dict[str, date]:
        """The last day of each series that earlier files brought."""
        earlier = "FROM actuals_versions WHERE dataset = $dataset AND batch < $batch"
        return dict(self.ledger.ask(f"SELECT unique_id, max(ds) {earlier} GROUP BY ALL"))

    @cached_property
    def new_days(self) -> pd.DataFrame:
        return _new_days(self.ledger, self.known, self.frequency)


def check_series(past: History, ids: list[str]) -> None:
    """Hold back a file that is about other series than those of a running dataset."""
    familiar = past.series
    shared = len(familiar.keys() & ids)
    if past.ledger.has_run and shared <= 0.2 * min(len(ids), len(familiar)):
        new = [name for name in ids if name not in familiar]
        raise Held(
            f"It may be another operator's: the dataset has never seen {len(new):,} of its {len(ids):,} "
            f"series ({listed(new, 5)}), and has others ({listed(sorted(familiar), 3)})."
        )


def check_constants(ledger: Ledger, reading: SavedLayout, rows: int, replaced: int) -> None:
    """Refuse a file that differs from earlier ones in a column that says the same in all of a file's rows.

    It is about another site if the column is named like an id, or if it has `replaced` most of a file's rows.
    """
    query = "SELECT layout ->> 'constants', max(rows) FROM batches WHERE dataset = $dataset GROUP BY ALL"
    earlier = [(json.loads(text), size) for text, size in ledger.ask(query) if text]
    for name, value in reading.constants.items():
        sizes = {constants[name]: size for constants, size in earlier if name in constants}
        if not sizes or key_of(value) in map(key_of, sizes):
            continue
        names_a_site = vocabulary.SITE.search(key_of(name)) and len(sizes) == 1 and max(sizes.values()) >= 28
        if names_a_site or replaced > min(rows, max(sizes.values())) / 2:
            options = " ".join(f"--id {quoted(column)}" for column in (name, *reading.settings.id))
            raise PaxcastError(
                f"Its {quoted(name)} is {quoted(value)}, where earlier files had {listed([*sizes], 3)}, yet "
                f"it names the same series. To keep them apart, use {options} (setting `id`). If they are "
                "the same series, use --accept."
            )


def check_size(past: History, kind: Kind) -> None:
    """Hold back a file whose values are several times too large or too small."""
    restated = _restated(past.ledger, past.known)
    off = restated[restated["off"]]
    if off["ds"][off["factor"] == 0].nunique() < 7:
        # A few days may well be corrected to closed ones.
        off = off[off["factor"] > 0]
    if (
        len(off) >= max(_FEWEST_ROWS, len(restated) / 2)
        or (off["factor"] >= _LONE_JUMP).sum() >= _FEWEST_ROWS
    ):
        raise _held(off, "the stored values of the same days")
    new = past.new_days
    larger = (new["factor"] >= _FACTOR) & (new["y"] > 2 * new["high"]) & ~new["small"]
    smaller = (new["factor"] <= 1 / (_FACTOR if kind == "price" else _COLLAPSE)) & (new["y"] < new["low"] / 2)
    for outside in (new[larger], new[smaller]):
        distance = np.log(outside["factor"])
        # Wrong units move all values alike, and the world hardly ever does.
        alike = outside[(distance - distance.median()).abs() < np.log(2)]
        sure = kind == "price" or (alike["y"] > _SURGE * alike["high"]).all()
        if len(alike) >= max(1 if sure else _FEWEST_ROWS, _MOST_ROWS * len(new)):
            raise _held(alike, "what is usual, and far outside the range of this season")


def _held(rows: pd.DataFrame, than: str) -> Held:
    factor, ids = rows["factor"].median(), sorted(rows["unique_id"].unique())
    size = f"1/{1 / factor:,.0f} of" if 0 < factor < 1 else f"{factor:,.1f} times"
    return Held(
        f"It may be in other units, or count something else: {counted(len(rows), 'value')} from "
        f"{rows['ds'].min().date()} on are about {size} {than} ({listed(ids, 5)})."
    )


def _restated(ledger: Ledger, known: date) -> pd.DataFrame:
    """Compare the values that the file changed with the old ones. A return to the usual is never `off`."""
    query = f"""
        WITH changed AS (
            SELECT unique_id, ds, new.y, old.y AS before
            FROM actuals_versions new JOIN actuals_versions old USING (unique_id, ds)
            WHERE new.batch = $batch AND old.replaced_by = $batch AND old.y > 0 AND ds <= $known
            ORDER BY ds DESC, unique_id LIMIT {_ROWS_COMPARED}
        ),
        around AS (
            SELECT unique_id, median(y) AS usual FROM actuals_versions SEMI JOIN changed USING (unique_id)
            WHERE dataset = $dataset AND replaced_by IS NULL AND batch < $batch AND y > 0
              AND ds BETWEEN (SELECT min(ds) - 56 FROM changed) AND (SELECT max(ds) + 56 FROM changed)
            GROUP BY ALL
        )
        SELECT unique_id, ds, y / before AS factor,
               factor NOT BETWEEN 1 / {_FACTOR} AND {_FACTOR}
               AND NOT (y % 1 + before % 1 = 0 AND abs(y - before) < {_SMALL_COUNT})
               AND coalesce(abs(ln(nullif(y, 0) / usual)) > abs(ln(before / usual)), true) AS off
        FROM changed LEFT JOIN around USING (unique_id)
    """
    return ledger.db.execute(query, {"dataset": ledger.dataset, "batch": ledger.batch, "known": known}).df()


def _new_days(ledger: Ledger, known: date, frequency: Frequency) -> pd.DataFrame:
    """Compare the values that the file adds with their weekday, lately and in this season of past years.

    Longer steps are compared with the last four, and with all of the last three years. Days that a plan or an
    event calendar explains are left out.
    """
    weekdays = """
        SELECT ds, ds - (7 * (greatest((ds - $known + 6) // 7, 1) + weeks))::INTEGER AS day, true AS lately
        FROM (SELECT DISTINCT ds FROM new), range(4) AS back(weeks)
        UNION ALL
        SELECT ds, ds - (364 * years + 7 * weeks)::INTEGER, false
        FROM (SELECT DISTINCT ds FROM new), range(1, 4) AS back(years), range(-4, 5) AS near(weeks)
        UNION ALL
        -- Once a day at a new level has been accepted, the next is within the range.
        SELECT DISTINCT ds, $known, false FROM new
    """
    steps = f"""
        SELECT ds, {frequency.first_day_sql(f"$known - ({frequency.days} * (steps + 0.5))::INTEGER")} AS day,
               steps < 4 AS lately
        FROM (SELECT DISTINCT ds FROM new), range({3 * frequency.year}) AS back(steps)
    """
    query = f"""
        WITH new AS (
            SELECT unique_id, ds, y FROM actuals_versions new
            WHERE batch = $batch AND y > 0 AND ds BETWEEN $known - 56 AND least($known + 56, $ended)
              AND (unique_id, ds) NOT IN (
                  SELECT (unique_id, ds) FROM actuals_versions WHERE replaced_by = $batch AND ds <= $known
              )
              AND ds NOT IN (SELECT ds FROM events WHERE dataset = $dataset)
              AND NOT EXISTS (
                  FROM {plans_by_series(ledger.db, ledger.dataset)} plans
                  WHERE dataset = $dataset AND ds BETWEEN start_date AND end_date
                  AND coalesce(plans.unique_id = new.unique_id, true)
              )
            ORDER BY ds, unique_id LIMIT {_ROWS_COMPARED}
        ),
        wanted AS ({weekdays if frequency.daily else steps}),
        past AS (
            SELECT unique_id, wanted.ds, median(y) FILTER (lately) AS usual, min(y) AS low, max(y) AS high
            FROM (FROM actuals ANTI JOIN new USING (unique_id, ds)) stored JOIN wanted ON stored.ds = day
            WHERE dataset = $dataset AND y > 0 AND unique_id IN (SELECT unique_id FROM new)
            GROUP BY ALL HAVING count(*) FILTER (lately) >= 2
        )
        SELECT unique_id, ds, y, y / usual AS factor, low, high,
               y % 1 = 0 AND y - high < {_SMALL_COUNT} AS small
        FROM new JOIN past USING (unique_id, ds)
    """
    values = {"dataset": ledger.dataset, "batch": ledger.batch, "known": known, "ended": ledger.last_ended}
    return ledger.db.execute(query, values).df()


def find_faults(
    past: History,
    screening: Screening,
    validation: Validation,
    kind: Kind,
    last: date,
    gaps_are_usual: bool,
) -> None:
    """Warn of daily values, up to the day `last`, that bring nothing new, lack series or jump in units."""
    ledger, known, new = past.ledger, past.known, past.new_days
    series = arrivals(ledger, ACTUALS, known, max(known, last)).set_index("unique_id")
    drop = _LONE_JUMP if kind == "price" else _LONE_DROP
    jumps = new[(new["factor"] >= _LONE_JUMP) | (new["factor"] <= 1 / drop)]
    # A station that is shut may still count a traveller or two, so demand is never too small to store.
    wrong = (jumps["y"] > _SURGE * jumps["high"]) | ((jumps["y"] < jumps["low"] / _SURGE) & (kind == "price"))
    if wrong.any() and not ledger.accept:
        _set_aside(ledger, screening, jumps[wrong])
    # Where each route sends its own file, only the series that came together last time are due together.
    missing = series["missed"].notna() & series["together"] & (not gaps_are_usual)
    frame = pd.DataFrame(
        {"fresh": ledger.added > 0, "present": ~missing, "same_units": ~series.index.isin(jumps["unique_id"])}
    )
    rules = [
        holds("fresh", "The file brings something new"),
        holds("present", "Every series that would normally report is there"),
        holds("same_units", "Values are of the usual order of size"),
    ]
    warnings = screening.warnings
    if frame.empty or (frame.all(axis=None) and not validation.documented):
        return
    for rule, index in validation.run("history", frame.reset_index(drop=True), rules):
        ids = [] if index is None else series.index[index].tolist()
        if rule.reason == "fresh":
            warnings.append(stale(to_day(known)))
        elif rule.reason == "present":
            due = len(ids) + int((series["last"] > pd.Timestamp(known)).sum())
            message = f"{len(ids):,} of {due:,} series have no value for {last}: {listed(ids, 5)}."
            warnings.append(DataWarning("missing_series", message, to_day(last), tuple(ids), -len(ids) / due))
        else:
            factor, since = float(jumps["factor"].median()), jumps["ds"].min().date()
            message = (
                f"From {since}, {len(ids):,} series are about {factor:.3g} times their usual size, "
                f"which suggests a change of units: {listed(ids, 5)}."
            )
            warnings.append(DataWarning("unit_jump", message, to_day(since), tuple(ids), factor - 1))


def _set_aside(ledger: Ledger, screening: Screening, values: pd.DataFrame) -> None:
    """Withdraw merged values that are in other units than the rest of their series, and list their rows."""
    wrong = Rows.of(ledger.db, values[["unique_id", "ds"]])
    among = f"(unique_id, ds) IN (SELECT (unique_id, ds::DATE) FROM {wrong})"
    ledger.ask(f"UPDATE actuals_versions SET replaced_by = $batch WHERE batch = $batch AND {among}")
    screening.reject(among, "the value seems to be in other units; if it is right, use --accept")
    screening.notices.append(
        Caution(
            f"Set aside {counted(len(values), 'value')} far outside the series' range, listed in `rejected`. "
            "If they are right, ingest the file with --accept."
        )
    )


def check_spelling(past: History, ids: list[str], first: date) -> list[str]:
    """Find new ids that differ only in case, punctuation or zeros from stored ones that the file lacks.

    The file, which begins on `first`, is held back if both spellings would be counted. Else it gets a notice.
    """
    ledger, known, stored = past.ledger, past.known, past.series
    absent = {key_of(name).lstrip("0"): name for name in sorted(stored.keys() - ids)}
    twins = {
        name: twin for name in ids if name not in stored and (twin := absent.get(key_of(name).lstrip("0")))
    }
    if not twins:
        return []
    new, old = next(iter(twins.items()))
    notice = f"It begins new series, {listed([*twins], 3)}, beside {listed([*twins.values()], 3)}. "
    rename = shlex.join(["paxcast", "rename", old, new])
    # A series goes on being forecast for some weeks after its last value.
    since = min(first, known - timedelta(max(28, 2 * past.frequency.days))) if ledger.has_run else first
    if not ledger.accept and any(stored[twin] >= since for twin in twins.values()):
        raise Held(
            f"{notice}If they are the same, spell them as before or run `{rename}`, and send it again."
        )
    return [f"{notice}If they are the same, join them as in `{rename}`."]
