"""The answer of `what-if`: the last night's forecasts under other inputs, beside the live ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import to_date
from paxcast.data.state.axes import positions, realign
from paxcast.flows.results.answer import Answer
from paxcast.flows.results.summary import Summary
from paxcast.models.issuing.issued import Issued
from paxcast.models.totals.periods import Periods
from paxcast.models.totals.totals import Totals
from paxcast.monitoring.report.answer import Page, Table, amount, chart_names, layer, percent, shown_first
from paxcast.monitoring.report.formatting import count, day

_HEADER = ["Difference", "Change", "What if", "Live"]
_CHANGED = 1e-4
"""A smaller relative difference is rounding."""


def what_if_answer(live: Issued, totals: Totals, summary: Summary, notes: Sequence[str]) -> Answer:
    """Set the night that `totals` adds up beside the `live` one."""
    other, days, step = totals.issued, totals.days, totals.issued.frequency
    places = positions(live.ids, other.ids)
    mean = np.vstack([live.mean, np.full(len(days), np.nan, np.float32)])[places]
    running = np.where(totals.averaged[:, None] & (mean <= 0), np.nan, mean)
    by_period = totals.with_days_ahead(running, totals.estimated)
    tables = {"forecasts": _forecasts(other, live, places, mean), "totals": _totals(totals, by_period)}

    whole = Periods(np.array(["horizon"]), days[:1], days[-1:])
    rows = pd.DataFrame([row[:2] for row in totals.rows], columns=["level", "unique_id"])
    rows["other"], rows["live"] = (totals.of(v, days, whole)[:, 0] for v in (totals.running_mean, running))
    shown = shown_first(rows.assign(difference=rows["other"] - rows["live"]), "difference")
    changed = int((~np.isclose(other.mean, mean, rtol=_CHANGED)).any(axis=1).sum())

    periods = zip(totals.periods.names, totals.periods.start, totals.mean[0], by_period[0], strict=True)
    by_series = [[name, *_cells(*pair)] for name, *pair in shown[["unique_id", "other", "live"]].to_numpy()]
    in_all = [
        [f"{kind.capitalize()} from {day(step.first_day(int(first)), year=not step.daily)}", *_cells(*pair)]
        for kind, first, *pair in periods
    ]
    title = "By series and group" if len(rows) == len(shown) else "The largest differences"
    page = Page(
        f"What if, from the night of {to_date(other.last_day)}",
        summary.dataset,
        _verdict(totals, rows["other"].iloc[0], rows["live"].iloc[0], changed),
        notes,
        [
            Table(title, [["Series or group", *_HEADER], *by_series], "Expected values."),
            *([Table("All series, by period", [["Period", *_HEADER], *in_all])] if in_all else []),
        ],
        _charts(totals, shown, running),
    )
    return Answer(summary, tables, page)


def _forecasts(other: Issued, live: Issued, places: Ints, mean: Floats) -> pa.Table:
    """Return the `forecasts` table with the live figures beside it. A new series has none."""
    table = pa.concat_tables(other.tables())
    band = realign(live.distribution, "series", np.maximum(places, 0)).quantiles([0.05, 0.5, 0.95])
    band[places < 0] = np.nan
    low, median, high = band.astype(np.float32).reshape(-1, 3).T
    beside = {"live_forecast": median, "live_mean": mean.ravel(), "live_q05": low, "live_q95": high}
    for name, values in beside.items():
        table = table.append_column(name, pa.array(values, from_pandas=True))
    table = table.append_column("difference", pc.subtract(table["forecast"], table["live_forecast"]))
    return table.append_column("mean_difference", pc.subtract(table["mean"], table["live_mean"]))


def _totals(totals: Totals, live: Floats) -> pa.Table:
    table = pa.concat_tables(totals.tables({}))
    table = table.append_column("live_mean", pa.array(live.ravel(), from_pandas=True))
    return table.append_column("difference", pc.subtract(table["mean"], table["live_mean"]))


def _cells(other: float, live: float) -> list[str]:
    change = other / live - 1 if live else np.nan
    return [amount(other - live, signed=True), percent(change), amount(other), amount(live)]


def _verdict(totals: Totals, other: float, live: float, changed: int) -> str:
    what = "average" if totals.averaged.all() else "total"
    begins = (
        f"Over the next {count(len(totals.days), totals.issued.frequency.name)}, the expected {what} would"
    )
    if not changed:
        return f"{begins} stay at {amount(live)}."
    difference, change, *_ = _cells(other, live)
    return (
        f"{begins} be {amount(other)} in place of {amount(live)}: {difference} ({change}). "
        f"The forecasts of {changed:,} of {len(totals.issued.ids):,} series would change."
    )


def _charts(totals: Totals, shown: pd.DataFrame, live: Floats) -> dict[str, list[dict[str, Any]]]:
    days, daily = totals.days, totals.take(shown.index.to_numpy(), ["day"])
    band, before = daily.distribution(np.array([0.05, 0.95]))[0], daily.of(live, days)
    charts, frequency = {}, totals.issued.frequency
    days = frequency.first_day(days)
    for at, name in enumerate(chart_names(shown)):
        layers = [
            layer("outer", "90% range", days, band[at, :, 0], band[at, :, 1]),
            layer("actual", "Live", days, before[at]),
            layer("forecast", "What if", days, daily.mean[at]),
        ]
        charts[name] = [{"title": f"Expected each {frequency.name}", "layers": layers}]
    return charts
