"""The list of all series, those needing attention first, and the charts of as many as there is room for."""

from collections import defaultdict
from collections.abc import Iterator
from operator import or_
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from paxcast.data.arrays import Floats
from paxcast.data.settings import Kind
from paxcast.data.state.axes import realign
from paxcast.models.issuing.issuer import COMBINATION, FALLBACK
from paxcast.monitoring.incidents import Incident, log_size
from paxcast.monitoring.report.coming import booking_curves
from paxcast.monitoring.report.facts import LEAST_DAYS, LEAST_SCORED, Records
from paxcast.monitoring.report.formatting import decimals_for, numbers, script_json
from paxcast.monitoring.report.incidents import CHANGED, COUNTING, URGENCY, message_of, worst_first
from paxcast.monitoring.report.outlook import Outlook
from paxcast.monitoring.report.scores import SCORE_SUMS

Drawing = dict[str, Any]

STATES = ("Data fault", "Drift", "Large errors expected", "May exceed capacity", "Fallback model", "No alarm")
"""The states of a series, of which the first that applies counts. The first three follow `URGENCY`."""
_FULL, _FALLEN_BACK, _CALM = 3, 4, 5
LIKELY = 0.5

_FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
_USUAL_BYTES = 1_500_000
"""Calm series are drawn until the charts take this much."""
_LEAST_BYTES_A_DAY = 12


def series_list(records: Records, outlook: Outlook) -> pd.DataFrame:
    """Return a row for each series by id, with its `row` in the issued forecasts."""
    issued, panel, ids = records.facts.issued, records.facts.panel, pd.Index(records.facts.issued.ids)
    table = pd.DataFrame({"row": np.arange(len(ids))}, index=ids)
    past = pd.DataFrame(panel.at(panel.y, np.arange(records.drawn, records.last + 1)), index=panel.ids)
    table["coming"], table["change"] = outlook.next_days()
    table["full"] = np.fmax.reduce(issued.over_capacity(), axis=1)

    sums = records.ask(f"""
        SELECT unique_id, {SCORE_SUMS} FROM scores
        WHERE dataset = $dataset AND ds BETWEEN $first AND $scored GROUP BY unique_id
    """).set_index("unique_id")
    sums = sums[(sums["scored"] >= LEAST_SCORED) & (sums["next_day"] >= LEAST_DAYS)]
    table["coverage"], table["ratio"] = sums["inside"] / sums["scored"], sums["error"] / sums["naive"] - 1
    table["expected"] = records.ask(
        "SELECT unique_id, max(predicted_smape) AS expected FROM predicted_errors "
        "WHERE dataset = $dataset AND cutoff = $last AND model = $model GROUP BY unique_id",
        model=COMBINATION,
    ).set_index("unique_id")["expected"]

    alarms = [each.alarm for each in worst_first(records.open).values()]
    state = pd.Series({alarm.unique_id: URGENCY.index(alarm.kind) for alarm in alarms}, dtype=float)
    weight = pd.Series({alarm.unique_id: abs(log_size(alarm)) for alarm in alarms}, dtype=float)
    fallen_back = np.array([name == FALLBACK for name in issued.models])[issued.chosen].any(axis=1)
    quiet = np.select([table["full"] >= LIKELY, fallen_back], [_FULL, _FALLEN_BACK], _CALM)
    table["state"] = state.reindex(ids).fillna(pd.Series(quiet, ids)).astype(int)
    table["size"] = pd.Series({a.unique_id: a.size for a in alarms if a.kind == "drift"}, dtype=float)
    # Within a state, the series with the most at stake come first.
    table["stake"] = past.mean(axis=1).reindex(ids).fillna(0) * weight.reindex(ids).fillna(1)
    return table.sort_values(["state", "stake"], ascending=[True, False], kind="stable")


def list_columns(table: pd.DataFrame, kind: Kind) -> dict[str, Any]:
    """Return the list as the page holds it, with shares as whole percentages."""
    decimals = max(decimals_for(table["coming"]), 2 if kind == "price" else 1)
    return {
        "id": table.index.tolist(),
        "state": table["state"].tolist(),
        "coming": numbers(table["coming"], decimals),
        "expected": numbers(table["expected"], 2),
        **{name: numbers(100 * table[name], 0) for name in ("size", "change", "ratio", "coverage", "full")},
    }


def drawings(records: Records, table: pd.DataFrame, outlook: Outlook, room: int) -> dict[int, Drawing]:
    """Draw, by position in `table`: the series asked for, then others in its order within `room` bytes."""
    asked, calm = table.index.isin(records.facts.series), table["state"].to_numpy() == _CALM
    days = records.last - records.drawn + 2 * len(records.facts.issued.distribution.leads)
    least = _LEAST_BYTES_A_DAY * days + 500
    limits = np.where(asked, np.inf, np.where(calm, min(room, _USUAL_BYTES), room))
    order = np.argsort(~asked, kind="stable")
    order = order[least * np.arange(len(order)) < limits[order]]
    drawn, used = {}, 0
    ahead = outlook.of_series(table["row"].to_numpy()[order])
    charts = _draw(records, table.iloc[order])
    for at, drawing in zip(order.tolist(), map(or_, charts, ahead), strict=True):
        used += len(script_json({at: drawing}).encode())
        if used > limits[at]:
            break
        drawn[at] = drawing
    return drawn


def fleet_evidence(records: Records) -> Drawing:
    """Return the fleet's own evidence, alarms and retrainings, in the form of a series'."""
    rows = records.ask("""
        SELECT 0 AS at, cutoff AS day, log_capital, log_threshold FROM evidence
        WHERE dataset = $dataset AND cutoff BETWEEN $drawn AND $last AND unique_id IS NULL
    """)
    capital, threshold = _as_grid(rows, 1, records.drawn, records.last)
    retrained = records.ask(f"""
        SELECT DISTINCT cutoff FROM actions WHERE dataset = $dataset AND cutoff BETWEEN $drawn AND $last
        AND action = 'retrain' AND unique_id IS NULL AND {CHANGED} ORDER BY cutoff
    """)
    own = [each for each in records.incidents if each.alarm.unique_id is None]
    return _evidence_chart(records, capital[0], threshold[0], own, retrained["cutoff"].tolist())


def _draw(records: Records, table: pd.DataFrame) -> Iterator[Drawing]:
    """Yield what the charts of each series in `table` draw."""
    issued = realign(records.facts.issued, "series", table["row"].to_numpy())
    panel = records.facts.of_series(issued.ids)
    fan = issued.distribution.quantiles(_FAN)
    actuals = panel.at(panel.y, np.arange(records.drawn, records.last + 1))
    # An error is realised a horizon after it was predicted, so its chart must reach at least that far back.
    errors_to = records.last - fan.shape[1]
    errors_from = min(records.drawn, errors_to - records.recent)
    read = _read(records, table.index, errors_from, errors_to)
    low, high = _as_grid(read["ranges"], len(table), records.drawn, records.last)
    capital, threshold = _as_grid(read["evidence"], len(table), records.drawn, records.last)
    (predicted,) = _as_grid(read["predicted"], len(table), errors_from, records.last)
    (realised,) = _as_grid(read["realised"], len(table), errors_from, records.last)
    ranking, retrained = _by_series(read["ranking"]), _by_series(read["retrained"])
    raised, itself = defaultdict(list), sparse.eye_array(1, format="csr")
    for incident in records.incidents:
        raised[incident.alarm.unique_id].append(incident)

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
            "bookings": booking_curves(panel.take(np.array([at])), itself, fan.shape[1])[0],
            **_evidence_chart(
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
    values = {
        "errors_from": records.night(errors_from),
        "errors_to": records.night(errors_to),
        "model": COMBINATION,
    }
    try:
        return {name: records.ask(f'SELECT "at", {query}', **values) for name, query in queries.items()}
    finally:
        records.db.unregister("report_series")


def _as_grid(rows: pd.DataFrame, series: int, first: int, last: int) -> Floats:
    """Turn rows of `at`, `day` and some values into [value, series, day]."""
    values = rows.drop(columns=["at", "day"]).to_numpy(float).T
    grid = np.full((len(values), series, last - first + 1), np.nan)
    grid[:, rows["at"].to_numpy(int), rows["day"].to_numpy(int) - first] = values
    return grid


def _by_series(rows: pd.DataFrame) -> dict[int, list[dict[Any, Any]]]:
    groups = defaultdict(list)
    for row in rows.to_dict("records"):
        groups[row["at"]].append(row)
    return groups


def _trimmed(values: Floats) -> Floats:
    """Drop the days before the first value. The page counts these lines back from the cutoff."""
    return values[np.logical_or.accumulate(~np.isnan(values))]


def _evidence_chart(
    records: Records, capital: Floats, threshold: Floats, incidents: list[Incident], retrained: list[int]
) -> Drawing:
    """Return what the chart of evidence draws."""
    step = records.frequency.step
    for alarm in (each.alarm for each in incidents):
        # A detector restarts on the night of its alarm, so only the alarm recalls how high it went.
        if alarm.kind == "drift" and step(alarm.cutoff) >= records.drawn and alarm.detector not in COUNTING:
            capital[step(alarm.cutoff) - records.drawn] = alarm.evidence
    return {
        "evidence": numbers(_trimmed(capital) / np.log(10), 1),
        "threshold": numbers(threshold[-1:] / np.log(10), 2)[0],
        "alarms": [
            {
                "day": min(step(each.alarm.cutoff), records.last),
                "open": each.closed is None,
                "message": message_of(each),
            }
            for each in incidents
        ],
        "retrained": retrained,
    }
