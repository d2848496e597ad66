"""Signs that a file was written before its last day, or its last number, was complete."""

import numpy as np
import pandas as pd

from paxcast.data.days import to_date, to_day
from paxcast.data.ingest.receipt import DataWarning
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.versions import Ledger

_WINDOW = 56
_EARLY_SECONDS = 2 * 3600


def is_unfinished(ledger: Ledger, day: int) -> bool:
    """Tell whether a day's readings stop hours earlier than on any day of the four weeks before it."""
    query = """
        SELECT max(epoch(moment) - epoch(ds)) FROM readings
        WHERE dataset = $dataset AND ds BETWEEN $since AND $day GROUP BY ds ORDER BY ds
    """
    *earlier, last = (end for (end,) in ledger.ask(query, since=to_date(day - 28), day=to_date(day)))
    return len(earlier) >= 7 and bool(last < min(earlier) - _EARLY_SECONDS)


def reject_if_cut(ledger: Ledger, screening: Screening, row: int) -> None:
    """Set aside a last row, with no line break after it, whose value seems to have lost digits."""
    last = screening.rows.where(lambda rows: rows["row"] == row).whole().tail(1)
    if last.empty or last["y"].hasnans:
        return
    series, day, value = str(last["unique_id"].iloc[0]), last["ds"].iloc[0], last["y"].iloc[0]
    near = screening.rows.where(lambda rows: rows["unique_id"] == series).whole()
    near = near[(near["ds"] - day).abs() <= pd.Timedelta(days=_WINDOW)]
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
