"""What each series' charts draw, for as many series as the page has room for."""

from collections import defaultdict
from collections.abc import Iterator
from operator import or_
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from paxcast.data.arrays import Floats
from paxcast.data.days import to_date
from paxcast.data.panel import Panel
from paxcast.data.state.axes import realign
from paxcast.models.issuing.issuer import COMBINATION
from paxcast.monitoring.report.compact import decimals_for, numbers, script_json
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.outlook import Outlook
from paxcast.monitoring.report.records import RECENT_DAYS, Records
from paxcast.monitoring.report.roster import CALM
from paxcast.monitoring.report.work import CHANGED

Drawing = dict[str, Any]

_FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
_USUAL_BYTES = 1_500_000
"""Calm series are drawn until the charts take this much."""
_LEAST_BYTES_A_DAY = 12
_CURVE_DAYS = 90
_CURVE_LEAD = 7
_CURVE_WEEKS = 8


def drawings(
    records: Records, facts: Facts, table: pd.DataFrame, alarms: pd.DataFrame, outlook: Outlook, room: int
) -> dict[int, Drawing]:
    """Draw, by position in `table`: the series asked for, then others in its order within `room` bytes."""
    asked, calm = table.index.isin(facts.series), table["state"].to_numpy() == CALM
    days = records.last - records.drawn + 2 * len(facts.issued.distribution.leads)
    least = _LEAST_BYTES_A_DAY * days + 500
    limits = np.where(asked, np.inf, np.where(calm, min(room, _USUAL_BYTES), room))
    order = np.argsort(~asked, kind="stable")
    order = order[least * np.arange(len(order)) < limits[order]]
    drawn, used = {}, 0
    ahead = outlook.of_series(table["row"].to_numpy()[order])
    charts = _draw(records, facts, table.iloc[order], alarms)
    for at, drawing in zip(order.tolist(), map(or_, charts, ahead), strict=True):
        used += len(script_json({at: drawing}).encode())
        if used > limits[at]:
            break
        drawn[at] = drawing
    return drawn


def fleet_evidence(records: Records, alarms: pd.DataFrame) -> Drawing:
    """Return the fleet's own evidence, alarms and retrainings, in the form of a series'."""
    rows = records.ask("""
        SELECT 0 AS at, cutoff AS day, log_capital, log_threshold FROM evidence
        WHERE dataset = $dataset AND cutoff BETWEEN $drawn AND $last AND unique_id IS NULL
    """)
    capital, threshold = _laid_out(rows, 1, records.drawn, records.last)
    retrained = records.ask(f"""
        SELECT DISTINCT cutoff FROM actions WHERE dataset = $dataset AND cutoff BETWEEN $drawn AND $last
        AND action = 'retrain' AND unique_id IS NULL AND {CHANGED} ORDER BY cutoff
    """)
    own = alarms[alarms["unique_id"].isna()].to_dict("records")
    return _watch(records, capital[0], threshold[0], own, retrained["cutoff"].tolist())


def _draw(records: Records, facts: Facts, table: pd.DataFrame, alarms: pd.DataFrame) -> Iterator[Drawing]:
    issued = realign(facts.issued, "series", table["row"].to_numpy())
    panel = facts.of_series(issued.ids)
    fan = issued.distribution.quantiles(_FAN)
    actuals = panel.at(panel.y, np.arange(records.drawn, records.last + 1))
    # An error is realised a horizon after it was predicted, so its chart must reach at least that far back.
    errors_to = records.last - fan.shape[1]
    errors_from = min(records.drawn, errors_to - RECENT_DAYS)
    read = _read(records, table.index, errors_from, errors_to)
    low, high = _laid_out(read["ranges"], len(table), records.drawn, records.last)
    capital, threshold = _laid_out(read["evidence"], len(table), records.drawn, records.last)
    (predicted,) = _laid_out(read["predicted"], len(table), errors_from, records.last)
    (realised,) = _laid_out(read["realised"], len(table), errors_from, records.last)
    ranking, retrained = _by(read["ranking"], "at"), _by(read["retrained"], "at")
    raised = _by(alarms[alarms["unique_id"].isin(table.index)], "unique_id")

    for at, name in enumerate(issued.ids):
        decimals, audited = decimals_for(actuals[at]), np.flatnonzero(~np.isnan(realised[at]))
        yield {
            "actuals": numbers(actuals[at], decimals),
            "low": numbers(_trimmed(low[at]), decimals),
            "high": numbers(_trimmed(high[at]), decimals),
            "fan": numbers(fan[at].T, decimals),
            "capacity": numbers([issued.capacity[at]], decimals)[0],
            "note": issued.notes[at],
            "used": [issued.models[model] for model in np.unique(issued.chosen[at])],
            "predicted": numbers(_trimmed(predicted[at]), 3),
            "realised": [(errors_from + audited).tolist(), numbers(realised[at, audited], 3)],
            "ranking": [
                [row["model"], *numbers([row["mean"], row["low"], row["high"]], 3)] for row in ranking[at]
            ],
            "bookings": _booking_curve(panel, at, fan.shape[1]),
            **_watch(
                records, capital[at], threshold[at], raised[name], [row["day"] for row in retrained[at]]
            ),
        }


def _read(records: Records, ids: pd.Index, errors_from: int, errors_to: int) -> dict[str, pd.DataFrame]:
    """Read each table once for all the series, which come back as their position `at` among `ids`."""
    ours = "JOIN report_series USING (unique_id) WHERE dataset = $dataset"
    errors = f"{ours} AND model = $model AND cutoff BETWEEN $errors_from AND"
    queries = {
        "ranges": f"ds AS day, q05, q95 FROM scores {ours} AND ds BETWEEN $drawn AND $last AND lead = 1",
        "evidence": f"cutoff AS day, log_capital, log_threshold FROM evidence {ours} "
        "AND cutoff BETWEEN $drawn AND $last",
        "predicted": f"cutoff AS day, predicted_smape FROM predicted_errors {errors} $last",
        "realised": f"cutoff AS day, smape FROM realised_errors {errors} $errors_to",
        "ranking": f"model, predicted_smape AS mean, low, high FROM predicted_errors {ours} "
        "AND cutoff = $last ORDER BY mean, model",
        "retrained": f"cutoff AS day FROM actions {ours} AND cutoff BETWEEN $drawn AND $last "
        f"AND action = 'retrain' AND {CHANGED} ORDER BY day",
    }
    wanted = pa.table({"unique_id": pa.array(ids, pa.string()), "at": np.arange(len(ids))})
    records.db.register("report_series", wanted)
    values = {"errors_from": to_date(errors_from), "errors_to": to_date(errors_to), "model": COMBINATION}
    try:
        return {name: records.ask(f'SELECT "at", {query}', **values) for name, query in queries.items()}
    finally:
        records.db.unregister("report_series")


def _laid_out(rows: pd.DataFrame, series: int, first: int, last: int) -> Floats:
    """Turn rows of `at`, `day` and some values into [value, series, day]."""
    values = rows.drop(columns=["at", "day"]).to_numpy(float).T
    grid = np.full((len(values), series, last - first + 1), np.nan)
    grid[:, rows["at"].to_numpy(int), rows["day"].to_numpy(int) - first] = values
    return grid


def _by(rows: pd.DataFrame, column: str) -> dict[Any, list[dict[Any, Any]]]:
    groups = defaultdict(list)
    for row in rows.to_dict("records"):
        groups[row[column]].append(row)
    return groups


def _trimmed(values: Floats) -> Floats:
    """Drop the days before the first value. The page counts these lines back from the cutoff."""
    return values[np.logical_or.accumulate(~np.isnan(values))]


def _watch(
    records: Records, capital: Floats, threshold: Floats, alarms: list[dict[Any, Any]], retrained: list[int]
) -> Drawing:
    for alarm in alarms:
        # A detector restarts on the night of its alarm, so only the alarm recalls how high it went.
        if (
            alarm["kind"] == "drift"
            and alarm["detector"] != "fleet-breadth"
            and alarm["cutoff"] >= records.drawn
        ):
            capital[alarm["cutoff"] - records.drawn] = alarm["evidence"]
    return {
        "evidence": numbers(_trimmed(capital) / np.log(10), 1),
        "threshold": numbers(threshold[-1:] / np.log(10), 2)[0],
        "alarms": [
            {"day": alarm["cutoff"], "open": bool(pd.isna(alarm["closed"])), "message": alarm["message"]}
            for alarm in alarms
            if alarm["cutoff"] >= records.drawn or pd.isna(alarm["closed"])
        ],
        "retrained": retrained,
    }


def _booking_curve(panel: Panel, row: int, horizon: int) -> Drawing | None:
    """Compare the guests on hand for a day soon with the same weekday in the weeks just gone."""
    if panel.bookings is None:
        return None
    lead, before, rows = min(_CURVE_LEAD, horizon), np.arange(_CURVE_DAYS, -1, -1), np.array(row)
    day, coming = panel.cutoff + lead, panel.cutoff + np.arange(1, horizon + 1)
    days = day - 7 * np.arange(_CURVE_WEEKS + 1)[:, None]
    guests = panel.bookings.lookup(days, days - before, rows)[..., 0]
    past = np.sort(guests[1:][days[1:, 0] >= panel.start], axis=0)
    known = (~np.isnan(past)).sum(axis=0)
    past = np.vstack([past, np.full(len(before), np.nan)])
    spread = [past[rank, np.arange(len(before))] for rank in (0 * known, known // 2, known - 1)]
    return {
        "day": day,
        "onHand": numbers(guests[0, before >= lead], 0),
        "usual": numbers(spread, 0),
        "ahead": numbers(panel.bookings.lookup(coming, np.array(panel.cutoff), rows)[:, 0], 0),
    }
