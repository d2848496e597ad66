"""Checking new daily values against those already stored: freshness, missing series and units."""

import numpy as np
import pandas as pd

from paxcast.data.days import to_date, to_day
from paxcast.data.ingest.receipt import DataWarning
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.validation import Validation, holds
from paxcast.data.ingest.versions import Ledger
from paxcast.data.reading.cells import key_of, listed
from paxcast.data.settings import Kind

_WINDOW = 56
_JUMP = 7.0
_LONE_JUMP = 50.0
# Demand really can fall by nine tenths overnight, and that is for the drift alarms to say.
_COLLAPSE = 50.0
_EARLY_SECONDS = 2 * 3600


def compare(ledger: Ledger, last_actual: int, end: int) -> pd.DataFrame:
    """Set each recent series beside its staged values up to day `end`, before these are merged."""
    query = """
        WITH past AS (
            SELECT unique_id, count(*) AS seen, median(y) AS usual, min(y) AS low, max(y) AS high,
                   count(*) FILTER (ds > $known - 7) AS last_week, max(ds) AS seen_until,
                   arg_max(batch, ds) AS batch
            FROM actuals_versions
            WHERE dataset = $dataset AND replaced_by IS NULL AND ds BETWEEN $since AND $known GROUP BY ALL
        ),
        news AS (
            SELECT unique_id, median(y) AS now, min(ds) AS since, max(ds) AS until
            FROM (FROM incoming WHERE ds <= $end) LEFT JOIN past USING (unique_id)
            WHERE ds > $end - 7 AND (ds > seen_until OR seen_until IS NULL OR seen_until >= $end) GROUP BY ALL
        )
        FROM past LEFT JOIN news USING (unique_id) ORDER BY unique_id
    """
    known = min(last_actual, end)
    days = {"known": to_date(known), "since": to_date(known - _WINDOW), "end": to_date(end)}
    series = ledger.db.execute(query, days | {"dataset": ledger.dataset}).df()
    series.attrs = {"end": end, "known": last_actual}
    return series


def doubts(
    series: pd.DataFrame, validation: Validation, kind: Kind, changed: bool, gaps_are_usual: bool
) -> list[DataWarning]:
    """Run the suite on the result of `compare`; `changed` says whether the merge did anything."""
    if series.empty:
        return []
    end, known = series.attrs["end"], series.attrs["known"]
    here = series["until"] == pd.Timestamp(to_date(end))
    # Where each route sends its own file, only the series that came together last time are due together.
    due = (series["last_week"] >= np.minimum(series["last_week"].max(), 7)) & (series["last_week"] > 0)
    due &= series["batch"].isin(series["batch"][series["now"].notna()]) | bool(series["now"].isna().all())
    due &= end > known and not gaps_are_usual
    comparable = (series["seen"] >= 7) & (series["usual"] > 0) & (series["now"] > 0)
    ratio = (series["now"] / series["usual"]).where(comparable)

    def jumped(up: float, down: float) -> "pd.Series[bool]":
        above = (ratio >= up) & (series["now"] > 2 * series["high"])
        return above | ((ratio <= 1 / down) & (series["now"] < series["low"] / 2))

    jump = jumped(_JUMP, _JUMP if kind == "price" else _COLLAPSE)
    together = jump.sum() > comparable.sum() / 2
    jump = jump if together else jumped(_LONE_JUMP, 10 * _LONE_JUMP)
    frame = pd.DataFrame({"fresh": changed, "present": here | ~due, "same_units": ~jump})
    rules = [
        holds("fresh", "The file brings something new"),
        holds("present", "Every series that reported each day last week is there"),
        holds("same_units", "Values are of the usual order of size"),
    ]
    warnings = []
    for rule, index in validation.run("history", frame, rules):
        ids = series["unique_id"][index or []].tolist()
        if rule.reason == "fresh":
            warnings.append(stale(known))
        elif rule.reason == "present":
            message = (
                f"{len(ids):,} of {due.sum():,} series have no value for {to_date(end)}: {listed(ids, 5)}."
            )
            warnings.append(
                DataWarning("missing_series", message, end, tuple(ids), -len(ids) / int(due.sum()))
            )
        else:
            factor, since = float(ratio[jump].median()), series["since"][jump].min().date()
            message = (
                f"From {since}, {len(ids):,} series are about {factor:.3g} times their usual size, which "
                f"suggests a change of units: {listed(ids, 5)}."
            )
            warnings.append(DataWarning("unit_jump", message, to_day(since), tuple(ids), factor - 1))
    return warnings


def stale(known: int) -> DataWarning:
    return DataWarning(
        "stale", f"The file brings nothing new; actuals still end on {to_date(known)}.", known + 1
    )


def is_unfinished(ledger: Ledger, day: int) -> bool:
    """Tell whether a day's readings stop hours earlier than on any day of the four weeks before it."""
    query = """
        SELECT max(epoch(moment) - epoch(ds)) FROM readings
        WHERE dataset = $dataset AND ds BETWEEN $since AND $day GROUP BY ds ORDER BY ds
    """
    *earlier, last = (end for (end,) in ledger.ask(query, since=to_date(day - 28), day=to_date(day)))
    return len(earlier) >= 7 and bool(last < min(earlier) - _EARLY_SECONDS)


def respelled(ids: list[str], series: pd.DataFrame) -> dict[str, str]:
    """Pair a file's new ids with recent ones that it lacks, where only case, spacing or zeros differ."""
    recent = set(series["unique_id"])
    absent = {key_of(name).lstrip("0"): name for name in sorted(recent - set(ids))}
    return {
        name: twin for name in ids if name not in recent and (twin := absent.get(key_of(name).lstrip("0")))
    }


def reject_if_cut(ledger: Ledger, screening: Screening, row: int) -> None:
    """Set aside a last row, with no line break after it, whose value seems to have lost digits."""
    rows = screening.rows
    last = rows[rows["row"] == row].tail(1)
    if last.empty or last["y"].hasnans:
        return
    series, day, value = str(last["unique_id"].iloc[0]), last["ds"].iloc[0], last["y"].iloc[0]
    near = rows[(rows["unique_id"] == series) & ((rows["ds"] - day).abs() <= pd.Timedelta(days=_WINDOW))]
    others = near["y"].drop(index=last.index).dropna().tolist()
    if not others:
        query = "SELECT y FROM actuals WHERE dataset = $dataset AND unique_id = $id AND ds BETWEEN $a AND $b"
        stored = ledger.ask(query, id=series, a=(day - pd.Timedelta(days=_WINDOW)).date(), b=day.date())
        others = [y for (y,) in stored]
    if others and 0 < value < min(min(others) / 2, np.median(others) / 5):
        reason = f"{value:g} seems cut short; if it is right, end the file with a line break"
        screening.reject(last.index, reason)
        message = f"The file seems half written: in its last row, {reason}."
        screening.warnings.append(DataWarning("half_written", message, to_day(day.date())))
