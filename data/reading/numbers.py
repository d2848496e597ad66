"""Reading numbers with either decimal mark, thousands separators and currency signs."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Floats
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import Column, distinct, is_blank, quoted, text_of
from paxcast.data.reading.questions import Question, Unclear
from paxcast.data.settings import DecimalMark

_CODES = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|TRY|CNY|RMB|HKD|TWD|NTD|SGD|KRW|INR|THB|"
    "IDR|MYR|PHP|AED|SAR|ILS|ZAR|BRL|MXN|ARS|CLP|COP|QAR|KWD|BHD|OMR|JOD|EGP|MAD|RUB|UAH|BGN|VND"
)
_CURRENCY = rf"(?:[A-Z]{{0,3}}[$¢-¥\u20a0-\u20bf฿￥円元]|{_CODES}|(?i:kr|fr|rs|руб|грн|лв)\.?|zł|Kč|Ft|lei)"
_NUMBER = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[-+−–])?\s*{_CURRENCY}?\s*(?P<inner>[-−–])?(?P<digits>[.,]?\d[\d.,'’\s]*?)"
    rf"(?P<power>[eE][-+]?\d+)?(?:[.,]-)?\s*{_CURRENCY}?(?P<percent>%)?(?P<after>-)?(?(open)\))"
)
# Groups of two before the last group of three are India's lakhs and crores.
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,'’\s]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.'’\s]\d{3})+)(?:,\d*)?"),
}
_FIX = "Give the decimal mark with --decimal . or --decimal , (setting `decimal`)."


@dataclass(frozen=True)
class Numbers:
    values: Floats
    """[row], NaN where the cell is blank or unreadable."""
    unreadable: Flags
    mark: DecimalMark | None
    """The decimal mark, where it mattered."""


def looks_like_number(cell: object) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return not np.isnan(_both_readings(cell)).all()


def read_numbers(
    column: Column, mark: DecimalMark | None, hint: Callable[[], DecimalMark | None], counts: bool
) -> Numbers:
    """Read a column under one decimal mark: the given one, the one its cells prove, or else the hinted one.

    `counts` says that the values are whole as a rule.
    """
    if column.dtype.kind in "fiub":
        return Numbers(column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool), None)
    codes, cells = distinct(column)
    point, comma = _readings(cells)
    matters = not np.array_equal(point, comma, equal_nan=True)
    if matters and mark is None:
        mark = (
            _mark_from_cells(cells, point, comma, counts)
            or hint()
            or _mark_from_size(cells, point, comma, counts)
        )
    values = comma if mark == "," else point
    unreadable = np.isnan(values)
    unreadable[unreadable] = [not is_blank(cells[at]) for at in np.flatnonzero(unreadable)]
    return Numbers(values[codes], unreadable[codes], mark if matters else None)


def rough_numbers(cells: pd.DataFrame) -> Floats:
    """Read columns well enough to compare them, by the mark that gives most numbers and whole ones."""
    codes, found = distinct(pd.Series(cells.to_numpy().ravel(), dtype=object))
    both = _readings(found)[:, codes].reshape(2, *cells.shape)
    both[np.isinf(both)] = np.nan
    return np.asarray(max(both, key=lambda each: (np.isfinite(each).sum(), (each % 1 == 0).sum())))


def proven_mark(column: Column) -> DecimalMark | None:
    """Return the decimal mark that a column's first rows prove, if any."""
    point, comma = np.isnan(_readings(column.head(1000).tolist()))
    by_point, by_comma = (comma & ~point).any(), (point & ~comma).any()
    return None if by_point == by_comma else "." if by_point else ","


def _readings(cells: list[object]) -> Floats:
    return np.fromiter(map(_both_readings, cells), (float, 2), len(cells)).T


def _both_readings(cell: object) -> tuple[float, float]:
    """Read a cell with a decimal point and with a decimal comma; NaN where that makes no sense."""
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, Real | Decimal) else np.nan
        return value, value
    # Most cells are plain, and a long file has millions of distinct ones.
    if cell.isdecimal():
        return float(cell), float(cell)
    whole, _, fraction = cell.partition(".")
    if whole.isdecimal() and fraction.isdecimal() and len(fraction) != 3:
        return float(cell), np.nan
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", text_of(cell)))
    if not match:
        return np.nan, np.nan
    negative = match["open"] or match["inner"] or match["after"] or match["sign"] not in (None, "+")
    scale = (-1 if negative else 1) * (100 if match["percent"] else 1)
    digits, power = match["digits"], match["power"] or ""
    point, comma = (
        float(re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + power) / scale
        if form.fullmatch(digits) and not (power and re.search(rf"[^\d{mark}]", digits))
        else np.nan
        for mark, form in _FORMS.items()
    )
    return point, comma


def _mark_from_cells(cells: list[object], point: Floats, comma: Floats, counts: bool) -> DecimalMark | None:
    """Return the mark shown by the cells that have only one reading, or refuse a mixture."""
    by_point = np.flatnonzero(np.isnan(comma) & ~np.isnan(point))
    by_comma = np.flatnonzero(np.isnan(point) & ~np.isnan(comma))
    fewer, more = sorted((len(by_point), len(by_comma)))
    if fewer > more / 5:
        examples = f"{quoted(cells[by_point[0]])} and {quoted(cells[by_comma[0]])}"
        raise PaxcastError(f"Its numbers mix decimal points and commas, as in {examples}. {_FIX}")
    mark: DecimalMark = "." if len(by_point) > len(by_comma) else ","
    # One mistyped 1,23 among hundreds like 1,234 must not divide them all by a thousand.
    as_decimals = point < comma if mark == "." else comma < point
    if more == 0 or (counts and as_decimals.sum() > 20 * more):
        return None
    return mark


def _mark_from_size(cells: list[object], point: Floats, comma: Floats, counts: bool) -> DecimalMark:
    """Settle cells like 1.234 by the whole numbers beside them, or refuse.

    Nobody writes 987 and 1.234 but never 1.23 unless the point separates thousands.
    """
    unclear = np.flatnonzero(np.abs(point - comma) > 0)
    plain = point[(point == comma) & (point > 0)]
    grouping = {"," if point[at] > comma[at] else "." for at in unclear}
    if len(grouping) == 1 and len(plain) and plain.max() < 1000 and (len(plain) >= 3 or plain.min() >= 100):
        return "." if grouping == {","} else ","
    if not len(unclear):
        return "."
    at = unclear[0]
    small, large = sorted((point[at], comma[at]))
    problem = f"The number {quoted(cells[at])} is ambiguous: it could be {small:g} or {large:.0f}"
    marks = [".", ","] if (point[at] == large) == counts else [",", "."]
    question = Question(f"Which is the decimal mark, in a file with {quoted(cells[at])}?", "decimal", marks)
    raise Unclear(f"{problem}. {_FIX}", [question])
