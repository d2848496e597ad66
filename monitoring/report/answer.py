"""The page that answers one question: a verdict, a chart and some tables. It works offline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from paxcast.monitoring.report.formatting import decimals_for, numbers
from paxcast.monitoring.report.page import TEMPLATES

_MOST_SHOWN = 60
"""The most charts on a page, and rows in a table. The files have the rest."""


@dataclass(frozen=True)
class Table:
    """A table of text, whose first row is the header."""

    title: str
    rows: Sequence[Sequence[str]]
    meaning: str = ""


@dataclass(frozen=True)
class Page:
    """What the page shows."""

    question: str
    dataset: str
    verdict: str
    notes: Sequence[str]
    tables: Sequence[Table]
    charts: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The charts to draw for each name that the reader can choose."""

    def write(self, path: Path) -> None:
        text = TEMPLATES.get_template("answer.html").render(page=self)
        path.write_text(text, encoding="utf-8", errors="replace")


def shown_first(rows: pd.DataFrame, size: str) -> pd.DataFrame:
    """Choose the whole, and then the groups and the series in which the column `size` is furthest from 0."""
    largest = rows.sort_values(size, key=abs, ascending=False, kind="stable")
    whole, groups, series = (largest[largest["level"] == level] for level in ("all", "group", "series"))
    return pd.concat([whole, groups[: _MOST_SHOWN // 3], series])[:_MOST_SHOWN]


def chart_names(rows: pd.DataFrame) -> list[str]:
    """Name the rows for the reader to choose from. A group may have a series' name."""
    named = zip(rows["level"], rows["unique_id"], strict=True)
    return [{"all": "All series", "group": f"{name} (group)"}.get(level, name) for level, name in named]


def layer(style: str, name: str, days: ArrayLike, y: ArrayLike, high: ArrayLike | None = None) -> Any:
    """Describe a line, or a band from `y` to `high`, in one of the styles of chart.css."""
    decimals, x = decimals_for(y), numbers(days, 0)
    line = {"style": style, "name": name, "x": x, "y": numbers(y, decimals)}
    if high is None:
        return line | {"shape": "line" if len(x) > 1 else "dots"}
    return line | {"shape": "band", "high": numbers(high, decimals)}


def amount(value: float, signed: bool = False) -> str:
    """Write a number with the decimals that its size needs."""
    if not math.isfinite(value):
        return "–"
    return f"{value:{'+' * signed},.{min(decimals_for(value), 4)}f}".replace("-", "−") if value else "0"


def percent(share: float) -> str:
    """Write a change with its sign."""
    if not math.isfinite(share):
        return "–"
    return f"{share:+.1%}".replace("-", "−") if share else "0%"
