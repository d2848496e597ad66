"""Reading dates and timestamps, in one order of day, month and year for a whole file.

`strptime` parses the dates, and dateparser supplies the months' names. Parsers that guess the format are
not used: they swap a day and a month that do not fit, fill in missing parts, and take ids for dates.
"""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache, lru_cache
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dateparser.languages.loader import default_loader

from paxcast.data.arrays import Flags, Floats
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import SCIENTIFIC, Column, is_blank, key_of, quoted, text_of
from paxcast.data.reading.questions import Question, Unclear
from paxcast.data.settings import DateOrder

_DAY = 86_400
_SERIAL_OF_1970 = 25_569
_FORMATS: dict[DateOrder, str] = {"dmy": "%d %m %y", "mdy": "%m %d %y", "ymd": "%y %m %d"}
_ORDERS = tuple(_FORMATS)
_FIX = "Give the order with --date-order dmy, mdy or ymd (setting `date_order`)."
_SERIAL = r"^(?P<days>\d{5}(?:[.,]\d+)?)$"
_UNIX_TIME = r"^(?P<seconds>1\d{9})(?:\d{3}){0,3}$"
_ADD_COLON = {
    r"^(\d{4}-\d\d-\d\d)[T ](\d\d)$": r"\1 \2:00",
    r"(\d)T(\d\d)(\d\d)": r"\1 \2:\3",
    r"^((?:19|20)\d\d[01]\d[0-3]\d) ?(\d\d)(\d\d(?:\d\d)?)$": r"\1 \2:\3",
}
_TIMESTAMP = (
    r"(?i)^(?P<date>.{4,}?\d\D*?)(?:T|[\s,_:]+(?:at )?)(?P<half_before>[上下]午|午[前後]|오[전후])?\s*"
    r"(?P<hour>[01]?\d|2[0-4])[:.h](?P<minute>[0-5]\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<hours_ahead>[-+]\d\d?):?(?P<minutes_ahead>\d\d)?)?"
    r"(?:\s*[A-Z]{3,4}|\[[\w/]+\]| \(.*\))?(?P<year> \d{4})?$"
)
# Each further language makes it likelier that some word in a cell passes for a month.
_LANGUAGES = (
    "en af ar be bg ca cs cy da de el es et eu fi fr ga gl he hi hr hu hy id is it ja ka kk ko lt lv mk ms "
    "mt nb nl pl pt ro ru sk sl sq sr sr-Latn sv sw th tl tr uk vi zh zh-Hant"
)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_ERAS = {"中華民國": 1911, "民國": 1911, "民国": 1911, "令和": 2018, "平成": 1988}
"""The year before each era's first."""
_NAMED_ERA = re.compile(rf"({'|'.join(_ERAS)})\s*(\d{{1,3}}|元)(\D.*)")
_TAIWANESE_DATE = re.compile(r"(\d{2,3})(\s*[-/.年]\s*\d\d?\s*[-/.月]\s*\d\d?\s*日?|\d{4})")
_THAI_YEAR = re.compile(r"(?<!\d)25[3-9]\d(?=(?:0\d|1[0-2])\d\d$|\D|$)")


@dataclass(frozen=True)
class Dates:
    """A column of dates. Each array has an entry for each row."""

    days: Floats
    """The local day; NaN where the cell is blank or unreadable."""
    moments: Floats
    """Seconds since 1970, in UTC where the cell gives an offset; NaN where it gives no time."""
    clock: Floats
    """Seconds into the local day; NaN where the cell gives no time."""
    zoned: Flags
    """Whether the cell gives an offset."""
    unreadable: Flags


def read_dates(
    columns: list[Column], order: DateOrder | None, hint: DateOrder | None, timezone: str | None
) -> tuple[list[Dates], DateOrder | None]:
    """Read columns in the given order, the one their cells prove, or `hint`. Return it too if it mattered."""
    by_column = [column.tolist() for column in columns]
    parts = [_split([*map(_text, cells)]) for cells in by_column]
    texts = list(dict.fromkeys(text for dates, _, _ in parts for text in dates.dictionary.tolist()))
    day_of, order = _parse(texts, order, hint)
    read = []
    for cells, (dates, clock, offset) in zip(by_column, parts, strict=True):
        days = np.array([day_of[text] for text in dates.dictionary.tolist()], float)[dates.indices]
        if order:
            _check_not_half_converted(cells, days)
        moments = days * _DAY + clock - np.nan_to_num(offset)
        # A column of midnights is a column of plain dates, whatever zone its exporter wrote.
        zoned = ~np.isnan(offset) & (np.nansum(clock) > 0)
        if timezone:
            shifted = zoned & (np.abs(days) < 100_000)
            local = pd.to_datetime(moments[shifted], unit="s", utc=True).tz_convert(timezone)
            wall = local.tz_localize(None).to_numpy().astype("datetime64[s]").astype(float)
            days[shifted], clock[shifted] = np.divmod(wall, _DAY)
        unreadable = np.isnan(days)
        unreadable[unreadable] = [not is_blank(cells[at]) for at in np.flatnonzero(unreadable)]
        read.append(Dates(days, moments, clock, zoned, unreadable))
    return read, order


def _parse(
    texts: list[str], order: DateOrder | None, hint: DateOrder | None
) -> tuple[dict[str, float], DateOrder | None]:
    """Return the day of each date, and the order that they were read in if it mattered."""
    western = _in_western_years(texts)
    days = np.array([*map(_days, western, _months(western))]).reshape(-1, 3)
    matters = np.flatnonzero(~np.isnan(days).all(axis=1) & ~(days == days[:, :1]).all(axis=1))
    if not len(matters):
        return dict(zip(texts, days[:, 0], strict=True)), None
    order = order or _choose_order([texts[at] for at in matters], days[matters], hint)
    return dict(zip(texts, days[:, _ORDERS.index(order)], strict=True)), order


def looks_like_date(cell: object) -> bool:
    """Tell whether a cell can only be a date. A spreadsheet's serial number could be anything."""
    return _is_date(_text(cell))


@lru_cache(maxsize=2**16)
def _is_date(text: str) -> bool:
    number = text.replace(".", "", 1).isdecimal() or SCIENTIFIC.fullmatch(text)
    if len(text) > 80 or (number and not re.fullmatch(r"(19|20)\d{6}", text)):
        return False
    for pattern, with_colon in _ADD_COLON.items():
        text = re.sub(pattern, with_colon, text)
    timestamp = re.match(_TIMESTAMP, text)
    return _is_day(timestamp["date"] + (timestamp["year"] or "") if timestamp else text)


@lru_cache(maxsize=2**16)
def _is_day(text: str) -> bool:
    [western] = _in_western_years([text])
    months = {_month(_words(western), names) for names in _month_names()} if _words(western) else {0}
    return any(not np.isnan(_days(western, month)).all() for month in months)


def seconds(column: Column) -> Floats:
    """Read a column of clock times, timestamps or whole hours as seconds into the day; else NaN."""
    texts = [text if looks_like_date(text) else f"1970-01-01 {_clock(text)}" for text in map(_text, column)]
    return _split(texts)[1]


def _clock(text: str) -> str:
    """Write 8, 8 PM, 0830, 8.30 or the band 08:00-08:59 as a time of day."""
    start = text.split("-")[0].strip()
    bare = re.fullmatch(r"(\d\d??)(?:\.?([0-5]\d))?(\s*[ap]m)?", start, re.IGNORECASE)
    return f"{bare[1]}:{bare[2] or '00'}{bare[3] or ''}" if bare else start


def _text(cell: object) -> str:
    """Return a cell's text with ASCII digits and spaces, and without a spreadsheet's leading apostrophe."""
    text = text_of(cell).lstrip("'")
    if text.isascii():
        return text
    return re.sub(r"\d", lambda digit: str(int(digit[0])), unicodedata.normalize("NFKC", text))


def _split(cells: list[str]) -> tuple[pa.Array, Floats, Floats]:
    """Split timestamps into the date's text, the seconds into that day and the seconds ahead of UTC.

    A column may have millions of distinct timestamps but has few dates, so only this step is vectorised.
    """
    texts = pa.array(cells, pa.string())
    serial, unix = (_numbers(pc.extract_regex(texts, form).flatten()[0]) for form in (_SERIAL, _UNIX_TIME))
    for pattern, with_colon in _ADD_COLON.items():
        texts = pc.replace_substring_regex(texts, pattern, with_colon)
    day, half_before, *time, half, utc, hours_ahead, minutes_ahead, year = pc.extract_regex(
        texts, _TIMESTAMP
    ).flatten()
    hour, minute, second, ahead, and_minutes = map(_numbers, (*time, hours_ahead, minutes_ahead))
    half = pc.binary_join_element_wise(half_before, half, "")
    hour = np.where(_is_in(half, ""), hour, hour % 12 + 12 * _is_in(half, "p", "P", "下午", "午後", "오후"))
    clock = hour * 3600 + minute * 60 + np.nan_to_num(second)
    offset = ahead * 3600 + np.copysign(np.nan_to_num(and_minutes), ahead) * 60
    offset[np.isnan(offset) & _is_in(pc.utf8_upper(utc), "Z", "UTC", "GMT")] = 0

    moments = np.fmin(np.round((serial - _SERIAL_OF_1970) * _DAY), unix)
    counted = pa.array(moments // _DAY, from_pandas=True).cast(pa.int32()).cast(pa.date32()).cast(pa.string())
    dates = pc.coalesce(counted, pc.binary_join_element_wise(day, year, ""), texts)
    # Midnight UTC is how programs write a plain date as a Unix time.
    offset[unix % _DAY > 0] = 0
    return dates.dictionary_encode(), np.where(np.isnan(moments), clock, moments % _DAY), offset


def _numbers(texts: pa.Array) -> Floats:
    return np.array(pc.replace_substring(pc.if_else(pc.equal(texts, ""), None, texts), ",", ".").cast("f8"))


def _is_in(texts: pa.Array, *choices: str) -> Flags:
    return np.array(pc.is_in(texts, pa.array(choices)))


@lru_cache(maxsize=2**16)
def _days(text: str, month: int) -> tuple[float, ...]:
    """Parse a date in each of the three orders; NaN where one does not fit. `month` is the one it names."""
    fields, orders = re.findall(r"\d+", text), _ORDERS
    words = len(re.findall(r"[^\W\d_]{3,}", text))
    if compact := re.fullmatch(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(\d\d)(?:\.0)?", text) or re.fullmatch(
        r"(\d\d)(\d\d)((?:19|20)\d\d|\d\d)(?:\.0)?", text
    ):
        fields = list(compact.groups())
    elif month and len(fields) == 2 and (words <= 2 or 4 in map(len, fields)):
        year_may_lead = text[0].isdigit() and len(fields[1]) != 4
        fields, orders = [fields[0], str(month), fields[1]], ("dmy", "dmy", "ymd" if year_may_lead else "dmy")
    elif len(fields) != 3 or words > 1 or re.search(r"\d[:,'’]\d|\d-?W\d", text):
        return (np.nan,) * 3
    return tuple(_day(fields, order) for order in (("ymd",) * 3 if len(fields[0]) == 4 else orders))


def _day(fields: list[str], order: DateOrder) -> float:
    layout = _FORMATS[order].replace("%y", "%Y" if 4 in map(len, fields) else "%y")
    try:
        return to_day(datetime.strptime(" ".join(fields), layout))
    except ValueError:
        return np.nan


def _choose_order(texts: list[str], days: Floats, hint: DateOrder | None) -> DateOrder:
    """Choose the order in which most dates exist, or refuse if two fit. `days` is [text, order]."""
    valid = ~np.isnan(days)
    fits = valid.sum(axis=0)
    best = [at for at in range(3) if fits[at] == fits.max()]
    if hint and _ORDERS.index(hint) in best:
        best = [_ORDERS.index(hint)]
    elif len(best) > 1 and 2 in best:
        # With two-digit years, mistaking the day for the year scatters neighbouring days over decades.
        spans = np.nanmax(days[:, best], axis=0) - np.nanmin(days[:, best], axis=0)
        years = np.nanmax(days[:, best], axis=0) <= to_day(date.today()) + 3 * 365
        tighter = spans[-1] < spans[:-1].min() if years[-1] == years[:-1].any() else years[-1]
        best = [2] if tighter else best[:-1]
    first, last = days[:, best[0]], days[:, best[-1]]
    if len(differ := np.flatnonzero(np.abs(first - last) > 0)):
        monthly = [at for at in best if all(to_date(day).day == 1 for day in days[valid[:, at], at])]
        if monthly and np.ptp(days[valid[:, monthly[0]], monthly[0]]) > 366:
            # The first of each month, year after year, and not the first twelve days of each January.
            return _ORDERS[monthly[0]]
        at = differ[0]
        message = (
            f"The date {quoted(texts[at])} is ambiguous: it could be {to_date(first[at])} or "
            f"{to_date(last[at])}, and no other date settles whether the day or the month comes first. {_FIX}"
        )
        if monthly and len(texts) > 2:
            message += " If each is the first of a month, the values are monthly: use --frequency month."
        orders = [_ORDERS[order] for order in best]
        raise Unclear(message, [Question(f"In which order is {quoted(texts[at])}?", "date_order", orders)])
    if best[0] < 2:
        ours, theirs = valid[:, best[0]], valid[:, 1 - best[0]]
        if (theirs & ~ours).sum() > (ours & ~theirs).sum() / 10:
            examples = (quoted(texts[int(only.argmax())]) for only in (ours & ~theirs, theirs & ~ours))
            raise PaxcastError(f"Its dates mix two orders, as in {' and '.join(examples)}. {_FIX}")
    return _ORDERS[best[0]]


def _check_not_half_converted(cells: list[object], days: Floats) -> None:
    """Refuse a column that a spreadsheet read in the wrong order.

    It makes dates of the cells whose day is at most 12, with day and month swapped, and leaves the rest text.
    """
    made = np.array([isinstance(cell, date) for cell in cells], bool) & ~np.isnan(days)
    if not made.any():
        return
    converted, left = ([to_date(day) for day in days[which]] for which in (made, ~made & ~np.isnan(days)))
    if not left or any(day.day > 12 for day in converted) or any(day.day <= 12 for day in left):
        return
    swapped = [day.replace(month=day.day, day=day.month) for day in converted]
    spans = [max(*left, *reading) - min(*left, *reading) for reading in (swapped, converted)]
    if swapped != converted and spans[0] <= spans[1]:
        raise PaxcastError(
            "Its dates up to the 12th are date cells and the later ones text, so a spreadsheet has probably "
            "swapped their day and month. Send the file as it was before the spreadsheet opened it."
        )


def _in_western_years(dates: list[str]) -> list[str]:
    """Rewrite the years of Taiwan (113/03/01), Japan (令和6年) and Thailand (2567) as 2024."""
    short = [_TAIWANESE_DATE.fullmatch(text) for text in dates]
    years = [int(match[1]) for match in short if match]
    # Two digits, as in 99/12/31, are a Taiwanese year only in the company of three.
    taiwan = any(100 <= year < 140 for year in years) and 2 * len(years) >= len(dates)
    thai = 2 * sum(bool(_THAI_YEAR.search(text)) for text in dates) > len(dates)

    def western(text: str, match: re.Match[str] | None) -> str:
        if era := _NAMED_ERA.fullmatch(text):
            return f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{era[3]}"
        if taiwan and match:
            return f"{_ERAS['民國'] + int(match[1])}{match[2]}"
        return _THAI_YEAR.sub(lambda year: str(int(year[0]) - 543), text) if thai else text

    return list(map(western, dates, short))


def _months(dates: list[str]) -> list[int]:
    """Return the month that each date names, or 0, in the language that knows the most of their words."""
    words = [_words(text) for text in dates]
    # A few words among dates in figures are titles and notes, and not worth a refusal.
    languages = _month_names()[: None if sum(map(bool, words)) > len(dates) / 50 else 1]
    fits = [len(names.keys() & {*chain(*{*words})}) for names in languages]
    months = {}
    for each, text in dict(zip(words, dates, strict=True)).items():
        named = {
            (fit, month) for fit, names in zip(fits, languages, strict=True) if (month := _month(each, names))
        }
        found = sorted(month for fit, month in named if fit == max(named)[0])
        if len(found) > 1:
            raise PaxcastError(
                f"The date {quoted(text)} is ambiguous: it is in month {found[0]} in one language and in "
                f"month {found[1]} in another. Write the months as numbers."
            )
        months[each] = max(found, default=0)
    return [months[each] for each in words]


def _month(words: tuple[str, ...], names: dict[str, int]) -> int:
    # The last one counts, since Spanish "mar" is also Tuesday, which comes before the month.
    for word in reversed(words):
        # People shorten a name as they like, as in "sett" for "settembre".
        begun = {month for name, month in names.items() if len(word) > 3 and name.startswith(word)}
        if month := names.get(word, begun.pop() if len(begun) == 1 else 0):
            return month
    return 0


def _words(text: str) -> tuple[str, ...]:
    """Return the words of a text that has two numbers, as a date with a month's name does."""
    has_two_numbers = re.fullmatch(r"\D*\d+\D+\d+\D*", text)
    return (
        tuple(filter(None, map(_plain, re.split(r"[\d\s,/-]+|(?<=\w{3})\.", text))))
        if has_two_numbers
        else ()
    )


def _plain(word: str) -> str:
    """Drop case, accents and punctuation, but keep the marks that are vowels in Thai and Hindi."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", word).casefold().replace("ı", "i"))
    return "".join(letter for letter in letters if unicodedata.category(letter)[0] in "LM")


def is_month(word: str) -> bool:
    """Tell whether a word names a month in any language."""
    return any(names.get(_plain(word)) for names in _month_names())


@cache
def _month_names() -> list[dict[str, int]]:
    """List each language's names of months, with English first. Its weekdays count as month 0."""
    numbers = dict.fromkeys(_WEEKDAYS.split(), 0) | dict(zip(_MONTHS.split(), range(1, 13), strict=True))
    return [
        {
            plain: number
            for english, number in numbers.items()
            for name in locale.info.get(english, ())
            if len(plain := _plain(name)) > 2 * plain.isascii() and not re.search(r"\d", name)
        }
        for locale in default_loader.get_locales(_LANGUAGES.split(), use_given_order=True)
    ]


@cache
def words_for(unit: str) -> frozenset[str]:
    """Return all languages' words for "hour", "day" or "week", as `key_of` reduces them."""
    locales = default_loader.get_locales(_LANGUAGES.split())
    words = {key_of(word) for locale in locales for word in locale.info.get(unit, ())}
    # Lines and terminals are called T or S as well.
    return frozenset(word for word in words if len(word) > 1 or not word.isascii() or word == unit[0])


@cache
def date_part_names() -> list[tuple[tuple[str, ...], ...]]:
    """List each language's words for year, month and day, as `key_of` reduces them."""
    return [
        tuple(
            tuple(key_of(word) for word in locale.info.get(part, ()) if len(word) > 1 or not word.isascii())
            for part in ("year", "month", "day")
        )
        for locale in default_loader.get_locales(_LANGUAGES.split())
    ]
