"""The answer of `impact`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from paxcast.data.days import to_date
from paxcast.data.state.axes import positions
from paxcast.flows.results.answer import Answer
from paxcast.flows.results.summary import Summary
from paxcast.models.totals.periods import Periods
from paxcast.monitoring.impact import Impact
from paxcast.monitoring.report.answer import Page, Table, amount, chart_names, layer, percent, shown_first
from paxcast.monitoring.report.formatting import count

_DAYS_BEFORE = 28
_MEANING = (
    "The effect is the actual less what was expected on the day before the period. It holds all that was "
    "unforeseen, whatever the cause. Of series where nothing happened, one in ten will still miss zero."
)


def impact_answer(impact: Impact, summary: Summary, notes: Sequence[str]) -> Answer:
    """Put an impact into a table, into words and onto a page."""
    table, days = impact.table(), impact.totals.days
    span = " to ".join(str(to_date(day)) for day in dict.fromkeys(days[[0, -1]].tolist()))
    shown = shown_first(table, "effect")
    rows = [
        [row["unique_id"], amount(row["effect"], True), _interval(row), percent(row["relative_effect"])]
        + [amount(row[name]) for name in ("actual", "expected")]
        for _, row in shown.iterrows()
    ]
    header = ["Series or group", "Effect", "90% interval", "Change", "Actual", "Expected"]
    title = "By series and group" if len(table) == len(shown) else "The largest effects"
    page = Page(
        f"What happened, {span}",
        summary.dataset,
        _verdict(impact, table.iloc[0].to_dict()),
        [*_remarks(table), *notes],
        [Table(title, [header, *rows], _MEANING)],
        _charts(impact, shown),
    )
    dated = table.assign(start=to_date(days[0]), end=to_date(days[-1]))
    return Answer(summary, {"impact": pa.Table.from_pandas(dated, preserve_index=False)}, page)


def _interval(row: Any) -> str:
    return f"{amount(row['q05'], True)} to {amount(row['q95'], True)}"


def _verdict(impact: Impact, whole: Mapping[Any, Any]) -> str:
    side = "above" if whole["effect"] > 0 else "below"
    share = f" ({abs(whole['relative_effect']):.1%})" if whole["expected"] > 0 else ""
    what = "average" if impact.totals.averaged.all() else "total"
    chance = "within" if whole["q05"] <= 0 <= whole["q95"] else "beyond"
    return (
        f"The period’s {what} of {amount(whole['actual'])} was {amount(abs(whole['effect']))}{share} {side} "
        f"what was expected, which is {chance} the usual error (90% interval {_interval(whole)})."
    )


def _remarks(table: pd.DataFrame) -> Iterator[str]:
    if len(series := table[table["level"] == "series"]) > 1:
        below, above = (series["q95"] < 0).sum(), (series["q05"] > 0).sum()
        yield f"Of {len(series):,} series, {below:,} were clearly below and {above:,} clearly above."
    if missing := table["missing_days"].iloc[0]:
        yield (
            f"Left out on both sides: {count(missing, 'day')} with no actual, counted by series. If nothing "
            "ran on them, ingest a plan that says `closed`, and they count as 0."
        )


def _charts(impact: Impact, shown: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    totals, panel, rows = impact.totals, impact.observed, shown.index.to_numpy()
    days, drawn = totals.days, impact.by_day(rows)
    before = np.arange(days[0] - max(_DAYS_BEFORE, len(days) // 2), days[0])
    y = panel.at(panel.y, before)[positions(panel.ids, totals.issued.ids)]
    each_day, some = Periods(np.full(len(before), "day"), before, before), totals.take(rows, ())
    past = np.where(some.add(~np.isnan(y), before, each_day) > 0, some.of(y, before, each_day), np.nan)
    charts = {}
    for at, name in enumerate(chart_names(shown)):
        own = {key: values[at] for key, values in drawn.items()}
        daily = [
            layer("outer", "90% range", days, own["low"], own["high"]),
            layer("forecast", "Expected", days, own["expected"]),
            layer("actual", "Actual", np.append(before, days), np.append(past[at], own["actual"])),
        ]
        effect = [
            layer("outer", "90% interval", days, own["least"], own["most"]),
            layer("forecast", "Effect", days, own["effect"]),
            {"shape": "level", "style": "target", "name": "No effect", "y": [0]},
        ]
        charts[name] = [
            {"title": "Each day", "layers": daily},
            {"title": "The effect up to each day", "layers": effect},
        ]
    return charts
