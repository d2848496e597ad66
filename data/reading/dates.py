"""Dates and timestamps in any common spelling, read in one order of day, month and year for a whole file."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import to_date, to_day
from paxcast.data.long_tables import looked_up
from paxcast.data.reading import locales
from paxcast.data.reading.cells import SCIENTIFIC, Column, distinct, is_blank, key_of, text_of
from paxcast.data.reading.date_order import ORDERS, check_not_half_converted, choose_order
from paxcast.data.settings import DateOrder

_NO_DAY = (np.nan, np.nan, np.nan)
_DAY = 86_400
_SERIAL_OF_1970 = 25_569
_MONTHS = (
    "january enero janvier januar janner gennaio janeiro januari",
    "february febrero fevrier februar febbraio fevereiro februari",
    "march marzo mars marz mrz marco maart mrt marts",
    "april abril avril aprile",
    "may mayo mai maggio maio mei maj",
    "june junio juin juni giugno junho",
    "july julio juillet juli luglio julho",
    "august agosto aout augustus augusti",
    "september septiembre septembre settembre setembro",
    "october octubre octobre oktober ottobre outubro",
    "november noviembre novembre novembro",
    "december diciembre decembre dezember dicembre dezembro desember",
)
_TIME = re.compile(
    r"(?:(?<=\d)T|[\s,_]+(?:at\s)?)(?P<h>\d{1,2})(?:[:h]|(?<=T\d\d))(?P<m>\d\d)(?::?(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap])?(?(half)\.?\s?m\.?)\s*(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<oh>\d\d?):?(?P<om>\d\d)?)?(?:\s*[A-Z]{3,4}|\[[\w/]+\])?$",
    re.IGNORECASE,
)
_RESPELLINGS = tuple(
    (re.compile(pattern), usual)
    for pattern, usual in (
        (r"(\d{8})\.0", r"\1"),  # 20240313.0
        (r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)", r"\1T\2"),  # 202403130830
        (r"(\d{4}-\d\d-\d\d)[T ](\d\d)", r"\1 \2:00"),  # 2024-03-13T08
        (r"(\S{5,}\d \d\d?)\.(\d\d)\.(\d\d\b.*)", r"\1:\2:\3"),  # 13-MAR-24 08.30.00.000 AM
        (r"(\S{5,}\d \d\d?)\.(\d\d)", r"\1:\2"),  # 13.3.2024 8.30
        (r"(\D+\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})", r"\1 \3 \2"),  # Wed Mar 13 08:30:00 CET 2024
        (r"(.* GMT[-+]\d{4}) \(.*\)", r"\1"),  # Wed Mar 13 2024 08:30:00 GMT+0100 (Central European Time)
    )
)


@dataclass(frozen=True)
class Dates:
    """A column of dates. Each of its distinct cells is read once, and a row's is looked up when asked for."""

    codes: Ints
    """[row] its place among the distinct cells."""
    distinct_days: Floats
    distinct_moments: Floats
    distinct_clock: Floats
    distinct_zoned: Flags
    distinct_unreadable: Flags

    @property
    def days(self) -> Floats:
        """[row] the local day; NaN where the cell is blank or unreadable."""
        return looked_up(self.distinct_days, self.codes)

    @property
    def days_to_compare(self) -> Floats:
        """[row] the same in single precision, which holds any day, though not its seconds."""
        return looked_up(self.distinct_days.astype(np.float32), self.codes)

    @property
    def undated(self) -> Flags:
        """[row] whether there is no such day."""
        return looked_up(np.isnan(self.distinct_days), self.codes)

    @property
    def moments(self) -> Floats:
        """[row] seconds since 1970, in UTC where the cell gives an offset; NaN where it gives no time."""
        return looked_up(self.distinct_moments, self.codes)

    @property
    def clock(self) -> Floats:
        """[row] seconds into the local day; NaN where the cell gives no time."""
        return looked_up(self.distinct_clock, self.codes)

    @property
    def zoned(self) -> Flags:
        """[row] whether the cell gives an offset."""
        return looked_up(self.distinct_zoned, self.codes)

    @property
    def unreadable(self) -> Flags:
        return looked_up(self.distinct_unreadable, self.codes)


def looks_like_date(cell: object) -> bool:
    """Tell whether a cell can only be a date, which a spreadsheet's serial number cannot show."""
    text = text_of(cell)
    number = text.replace(".", "", 1).isdecimal() or SCIENTIFIC.fullmatch(text)
    if len(text) > 80 or (number and not re.fullmatch(r"(19|20)\d{6}", text)):
        return False
    return _is_date(text)


@lru_cache(maxsize=2**16)
def _is_date(text: str) -> bool:
    [spelling] = locales.in_western_years([_split(text)[0]])
    if _is_foreign(spelling):
        return any(not np.isnan(_days(english)).all() for (english,) in locales.in_english([spelling]))
    return not np.isnan(_days(spelling)).all()


def _is_foreign(spelling: str) -> bool:
    return locales.may_name_a_month(spelling) and bool(np.isnan(_days(spelling)).all())


def read_dates(
    columns: list[Column], order: DateOrder | None, hint: DateOrder | None, timezone: str | None
) -> tuple[list[Dates], DateOrder | None]:
    """Read columns in one order: the given one, the one their cells prove, or else `hint`.

    Also return that order, if it mattered.
    """
    reader = DateReader(order, hint, timezone)
    return reader.read(columns), reader.order


class DateReader:
    """Does what `read_dates` does, to some rows at a time. What earlier rows showed holds for later ones."""

    def __init__(self, order: DateOrder | None, hint: DateOrder | None, timezone: str | None) -> None:
        self._given, self._hint, self._timezone = order, hint, timezone
        self.order: DateOrder | None = None
        """None until it matters."""
        self._day_of: dict[str, float] = {}
        self._timed: set[int] = set()
        """The columns with a time other than midnight."""

    def read(self, columns: list[Column]) -> list[Dates]:
        factorised = [distinct(column) for column in columns]
        parts = [[_split(text_of(cell)) for cell in cells] for _, cells in factorised]
        spellings = self._day_of | dict.fromkeys(part[0] for column in parts for part in column)
        if len(spellings) > len(self._day_of):
            self._learn(list(spellings))
        return [self._dates(at, *coded, parts[at]) for at, coded in enumerate(factorised)]

    def _learn(self, spellings: list[str]) -> None:
        usual = locales.in_western_years(spellings)
        if sum(map(_is_foreign, usual)) > len(usual) / 50:
            usual = locales.one_language(usual)
        readings = np.array([_days(spelling) for spelling in usual]).reshape(-1, 3)
        matters = ~np.isnan(readings).all(axis=1) & ~(readings == readings[:, :1]).all(axis=1)
        if matters.any() and not self.order:
            unclear = np.array(spellings, dtype=object)[matters].tolist()
            self.order = self._given or choose_order(unclear, readings[matters], self._hint)
        self._day_of = dict(zip(spellings, readings[:, ORDERS.index(self.order or "dmy")], strict=True))

    def _dates(
        self, column: int, codes: Ints, cells: list[Any], parts: list[tuple[str, float, float]]
    ) -> Dates:
        days, clock, offsets = (
            np.array([(self._day_of[text], *rest) for text, *rest in parts]).reshape(-1, 3).T
        )
        if self.order:
            check_not_half_converted(cells, days)
        moments = days * _DAY + clock - np.nan_to_num(offsets)
        if np.nansum(clock):
            self._timed.add(column)
        # A column of midnights is a column of plain dates, whatever zone its exporter wrote.
        zoned = ~np.isnan(offsets) & (column in self._timed)
        if self._timezone:
            shifted = zoned & (np.abs(days) < 100_000)
            local = pd.to_datetime(moments[shifted], unit="s", utc=True).tz_convert(self._timezone)
            wall = local.tz_localize(None).to_numpy().astype("datetime64[s]").astype(float)
            days[shifted], clock[shifted] = np.divmod(wall, _DAY)
        unreadable = np.isnan(days)
        unreadable[unreadable] = [not is_blank(cells[at]) for at in np.flatnonzero(unreadable)]
        return Dates(codes, days, moments, clock, zoned, unreadable)


def seconds(column: Column) -> Floats:
    """Read a column of clock times, timestamps or whole hours as seconds into the day; else NaN."""
    codes, cells = distinct(column)
    texts = (text if looks_like_date(text) else f"1970-01-01 {_clock(text)}" for text in map(text_of, cells))
    return np.array([_split(text)[1] for text in texts], dtype=float)[codes]


def _clock(text: str) -> str:
    """Spell 8, 8 PM, 0830, 8.30 or the band 08:00-08:59 as a time of day."""
    start = text.split("-")[0].strip()
    bare = re.fullmatch(r"(\d\d??)(?:\.?([0-5]\d))?(\s*[ap]m)?", start, re.IGNORECASE)
    return f"{bare[1]}:{bare[2] or '00'}{bare[3] or ''}" if bare else start


def _split(text: str) -> tuple[str, float, float]:
    """Split a cell into its date's spelling, the seconds into that day and the offset from UTC."""
    text = text.lstrip("'")
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        day, clock = divmod(round((float(text.replace(",", ".")) - _SERIAL_OF_1970) * _DAY), _DAY)
        return to_date(day).isoformat(), clock, np.nan
    if re.fullmatch(r"1\d{9}(\d{3}){0,3}", text):
        day, clock = divmod(int(text[:10]), _DAY)
        # Midnight UTC is how programs write a plain date as a Unix time.
        return to_date(day).isoformat(), clock, 0.0 if clock else np.nan
    if len(text) > 80:
        return "", np.nan, np.nan
    for pattern, usual in _RESPELLINGS:
        if unusual := pattern.fullmatch(text):
            text = unusual.expand(usual)
            break
    match = _TIME.search(text)
    if not match:
        return text, np.nan, np.nan
    hour, minute = int(match["h"]), int(match["m"])
    if hour > 24 or minute > 59:
        return "", np.nan, np.nan
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    offset = 0.0 if match["utc"] else np.nan
    if match["sign"]:
        offset = int(match["sign"] + "1") * (int(match["oh"]) * 3600 + int(match["om"] or 0) * 60)
    second = float((match["s"] or "0").replace(",", "."))
    return text[: match.start()], hour * 3600 + minute * 60 + second, offset


@lru_cache(maxsize=2**16)
def _days(text: str) -> tuple[float, float, float]:
    """Read a date day first, month first and year first; NaN where that makes no sense."""
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]{3,}", text)
    # Spanish and Italian "mar" is also Tuesday, which comes before the month.
    months = [found for word in words if (found := _month(key_of(word)))]
    if len(text) > 60 or len(words) > 2 or any(len(number) > 8 for number in numbers):
        return _NO_DAY
    if months and len(numbers) == 2:
        (a, b), month = numbers, str(months[-1])
        if len(a) == 4 or len(b) == 4 or not text[0].isdigit():
            return (_day(a, month, b) if len(a) == 4 else _day(b, month, a),) * 3
        return _day(b, month, a), _day(b, month, a), _day(a, month, b)
    if text.isdecimal() and len(text) == 8:
        if text.startswith(("19", "20")) and not np.isnan(day := _day(text[:4], text[4:6], text[6:])):
            return day, day, day
        numbers = [text[:2], text[2:4], text[4:]] if text[4:6] in ("19", "20") else []
    elif text.isdecimal() and len(text) == 6:
        numbers = [text[:2], text[2:4], text[4:]]
    if len(numbers) != 3 or len(words) > 1 or re.search(r"\d[:,'’]\d|\d-?W\d", text):
        return _NO_DAY
    a, b, c = numbers
    if len(a) == 4:
        return (_day(a, b, c),) * 3
    return _day(c, b, a), _day(c, a, b), _day(a, b, c)


def _month(word: str) -> int | None:
    found = [
        at for at, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return to_day(date(century + int(year), int(month), int(day)))
    except ValueError:
        return np.nan
