"""Drawing a few series' actuals, forecasts and holidays with Matplotlib."""

import io
import warnings
from collections.abc import Sequence
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError, PaxcastWarning
from paxcast.data.panel import Panel

_SERIES_SHOWN = 6
_INK, _QUIET, _RULE = "#1d2730", "#5f6b75", "#e4e2db"
_BLUE, _AMBER, _BROWN = "#1565a8", "#d9822b", "#a85f00"
_BANDS = {"90% range": ("q05", "q95", 0.16), "50% range": ("q25", "q75", 0.3)}
_WIDTH, _ROW_HEIGHT, _LETTER_WIDTH = 10.0, 2.4, 0.06
"""In inches."""


class ForecastFigure(Figure):
    """A figure that a notebook shows once. Unlike pyplot's, it is freed when it is no longer used."""

    def show(self, warn: bool = True) -> None:
        """Open it in a window."""
        from matplotlib import pyplot

        pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def chosen_series(sizes: "pd.Series[float]", named: Sequence[object]) -> list[str]:
    """Return the series that are named, or else the few largest. `sizes` has a number for each id."""
    names = list(dict.fromkeys(map(str, named)))
    for name in names:
        if name not in sizes.index:
            raise PaxcastError(
                f"There is no forecast of {name!r}. The series are named like {sizes.index[0]!r}."
            )
    return names or sorted(sizes.nlargest(_SERIES_SHOWN).index)


def chosen_cutoffs(cutoffs: Sequence[int], horizon: int) -> list[int]:
    """Return the last of the sorted cutoffs, and those before it whose forecasts do not overlap."""
    kept = [cutoffs[-1]]
    for cutoff in reversed(cutoffs):
        if cutoff + horizon <= kept[0]:
            kept.insert(0, cutoff)
    return kept


def draw(
    actuals: Panel, forecasts: pd.DataFrame, names: Sequence[str], fleet: int, days: int | None = None
) -> ForecastFigure:
    """Draw a chart for each named series of a `fleet` of so many, with `days` before the first cutoff."""
    horizon = (forecasts["ds"] - forecasts["cutoff"]).max().days
    frequency = actuals.frequency
    usual = np.clip(3 * horizon, 56, 400) if frequency.daily else 365 * (2 if frequency.name == "week" else 5)
    before = int(days * frequency.days if days else usual)
    first = max(
        to_day(forecasts["cutoff"].min()) - before + 1,
        min(frequency.first_day(actuals.start), to_day(forecasts["ds"].min())),
    )
    shown = range(first, to_day(forecasts["ds"].max()) + 1)

    columns = 1 if len(names) <= 3 else 2
    rows = -(-len(names) // columns)
    figure = ForecastFigure(
        (_WIDTH, _ROW_HEIGHT * max(rows, 1.4) + 0.4), layout="constrained", facecolor="white"
    )
    for place, name in enumerate(names, 1):
        chart = figure.add_subplot(rows, columns, place)
        _draw_series(chart, actuals, name, forecasts[forecasts["unique_id"] == name], shown)
        calendar = Calendar(actuals.calendar.country_of(name), actuals.calendar.events)
        holidays = calendar.names(shown[0], shown[-1]) if frequency.daily else {}
        _mark_holidays(chart, holidays, shown, _WIDTH / columns - 0.7)
        _style(chart, name, shown, from_zero=actuals.kind != "price")

    keys = {key.get_label(): key for chart in figure.axes for key in chart.get_legend_handles_labels()[0]}
    figure.legend(handles=keys.values(), loc="outside lower left", ncols=len(keys), frameon=False, fontsize=9)
    if len(names) < fleet:
        figure.text(0.99, 0.015, f"{len(names)} of {fleet:,} series", ha="right", color=_QUIET, fontsize=9)
    return figure


def _draw_series(chart: Axes, actuals: Panel, name: str, forecasts: pd.DataFrame, shown: range) -> None:
    frequency, rows = actuals.frequency, np.flatnonzero(actuals.ids == name)
    days = np.unique(frequency.step(np.array(shown)))
    thickness = 1.2 if len(days) < 400 else 0.6
    for y in actuals.take(rows).at(actuals.y[rows], days):
        # A line leaves out a day that has no neighbours.
        missing = np.pad(np.isnan(y), 1, constant_values=True)
        alone = {"marker": ".", "markersize": 4, "markevery": missing[:-2] & missing[2:]}
        chart.plot(frequency.dates(days), y, color=_INK, lw=thickness, label="Actual", zorder=3, **alone)
    for _, night in forecasts.sort_values("ds").groupby("cutoff"):
        ds, marker = night["ds"].to_numpy(), "." if len(night) == 1 else ""
        chart.plot(ds, night["forecast"], color=_BLUE, lw=1.3 * thickness, marker=marker, label="Median")
        for label, (low, high, alpha) in _BANDS.items():
            if low in night and high in night:
                # A single day's band has no width but that of its outline.
                outline = 5 if len(night) == 1 else 0
                chart.fill_between(
                    ds, night[low], night[high], color=_BLUE, alpha=alpha, lw=outline, label=label
                )
        line = chart.axvline(_position(to_day(night["cutoff"].max()) + 0.5), color=_QUIET, lw=0.7, ls=":")
    line.set_label(f"Cutoff, {forecasts['cutoff'].max():%Y-%m-%d}")


def _mark_holidays(chart: Axes, holidays: dict[int, str], shown: range, inches: float) -> None:
    """Shade each run of holidays and events, and name those above the chart that fit, the latest first."""
    free_until = float(shown.stop)
    days = np.array(list(holidays), dtype=int)
    for run in reversed(np.split(days, np.flatnonzero(np.diff(days) > 1) + 1) if holidays else []):
        edges = _position(run[0] - 0.5), _position(run[-1] + 0.5)
        chart.axvspan(*edges, color=_AMBER, alpha=0.2, lw=0.3, zorder=0, label="Holiday or event")
        text = _as_written(mode(holidays[day] for day in run), 24)
        half = (len(text["text"]) + 2) * _LETTER_WIDTH * len(shown) / inches / 2
        middle = min(max(run.mean(), shown.start + half), free_until - half)
        if abs(middle - run.mean()) <= half and middle - half >= shown.start:
            free_until = middle - half
            where, above = (_position(middle), 1.01), chart.get_xaxis_transform()
            chart.annotate(xy=where, xycoords=above, **text, ha="center", va="bottom", size=7.5, color=_BROWN)


def _position(day: float) -> float:
    """Return where a day lies on Matplotlib's axis of dates."""
    return float(dates.date2num(to_date(0)) + day)  # type: ignore[no-untyped-call]


def _style(chart: Axes, title: str, shown: range, from_zero: bool) -> None:
    text = _as_written(title, 50)
    chart.set_title(text.pop("text"), loc="left", fontsize=11, color=_INK, pad=14, **text)
    chart.set_xlim(_position(shown[0] - 1), _position(shown[-1] + 1))
    chart.set_ylim(bottom=0 if from_zero else None)
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    chart.xaxis.set_major_locator(locator)
    chart.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: _tick(x, monthly=len(shown) > 150)))
    chart.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.12g}"))
    chart.tick_params(colors=_QUIET, labelsize=9, length=0, pad=6)
    chart.grid(axis="y", color=_RULE, lw=0.6)
    chart.set(axisbelow=True, facecolor="white")
    chart.spines[["top", "right", "left"]].set_visible(False)
    chart.spines["bottom"].set_color(_QUIET)


def _tick(position: float, monthly: bool) -> str:
    day = to_date(round(position - _position(0)))
    return f"{day:%b %Y}" if monthly and day.day == 1 else f"{day.day} {day:%b}"


def _as_written(text: str, longest: int) -> dict[str, Any]:
    """Return the properties that show a user's text: no mathematics, and fonts that have its letters."""
    text = " ".join(text.split())
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    families = list(rcParams["font.family"])
    lacking = _lacking(set(text), font_manager.findfont(font_manager.FontProperties()))
    for font in font_manager.fontManager.ttflist:
        # Matplotlib's font of last resort has a box for every letter.
        if lacking and font.style == "normal" and "Last Resort" not in font.name:
            left = _lacking(lacking, font.fname)
            families, lacking = families + [font.name] * (left != lacking), left
    if lacking:
        advice = "Install one, such as Noto Sans, and delete Matplotlib's cache of fonts"
        warnings.warn(f"No font has all the letters of {text!r}. {advice}.", PaxcastWarning, stacklevel=5)
        text = "".join(ascii(letter)[1:-1] if letter in lacking else letter for letter in text)
    return {"text": text, "family": families, "parse_math": False, "usetex": False}


def _lacking(letters: set[str], file: str) -> set[str]:
    font = font_manager.get_font(file)
    return {letter for letter in letters if not font.get_char_index(ord(letter))}
