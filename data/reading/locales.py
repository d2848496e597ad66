"""Dates in other languages and eras. The words come from dateparser, which has them from Unicode's CLDR."""

import re
import unicodedata
from functools import cache
from typing import Any

from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import key_of, quoted

# Each further language makes it likelier that some word in a cell passes for a month.
_LANGUAGES = (
    "af ar be bg ca cs cy da de el en es et eu fi fr ga gl he hi hr hu hy id is it ja ka kk ko lt lv mk ms "
    "mt nb nl pl pt ro ru sk sl sq sr sr-Latn sv sw th tl tr uk vi zh zh-Hant"
)
_MONTHS = "january february march april may june july august september october november december"
_ERAS = {"中華民國": 1911, "民國": 1911, "民国": 1911, "令和": 2018, "平成": 1988}
"""The year before each era's first."""
_TAIWAN, _THAILAND = 1911, -543
_NAMED_ERA = re.compile(rf"({'|'.join(_ERAS)})\s*(\d{{1,3}}|元)(\D.*)")
_SHORT_YEAR = re.compile(r"(\d{2,3})(\s*[-/.年]\s*\d\d?\s*[-/.月]\s*\d\d?\s*日?)|(\d{2,3})(\d\d)(\d\d)")
_THAI_YEAR = re.compile(r"(?<!\d)25[3-9]\d(?=(?:0\d|1[0-2])\d\d$|\D|$)")
_WITH_A_WORD = re.compile(r"\D*\d{4}\D+\d\d?\D*|\D*\d\d?\D+\d{4}\D*|\d\d?\W*[^\W\d]\D+\d\d")


def in_western_years(dates: list[str]) -> list[str]:
    """Rewrite the years of Taiwan (113/03/01), Japan (令和6年) and Thailand (2567) as 2024."""
    short = [_SHORT_YEAR.fullmatch(text) for text in dates]
    years = [int(match[1] or match[3]) for match in short if match]
    # Two digits, as in 99/12/31, are a Taiwanese year only in the company of three.
    taiwan = any(100 <= year < 140 for year in years) and 2 * len(years) >= len(dates)
    thai = 2 * sum(bool(_THAI_YEAR.search(text)) for text in dates) > len(dates)

    def western(text: str, match: re.Match[str] | None) -> str:
        if era := _NAMED_ERA.fullmatch(text):
            return f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{era[3]}"
        if taiwan and match:
            return f"{_TAIWAN + int(match[1] or match[3])}{match[2] or f'-{match[4]}-{match[5]}'}"
        return _THAI_YEAR.sub(lambda year: str(int(year[0]) + _THAILAND), text) if thai else text

    return list(map(western, dates, short))


def may_name_a_month(date: str) -> bool:
    """Tell whether a text has the shape of a day, a word and a year, without loading any language."""
    return bool(_WITH_A_WORD.fullmatch(date) and re.search(r"[^\W\d_]", date))


def in_english(dates: list[str]) -> list[list[str]]:
    """Rewrite dates with English months, once for each reading among the languages that fit best."""
    words = [_words(text) if may_name_a_month(text) else [] for text in dates]
    readings = {
        tuple(next((months[word] for word in reversed(found) if word in months), "") for found in words)
        for months in _month_names()
    }
    most = max(sum(map(bool, reading)) for reading in readings)
    return [
        [
            f" {month} ".join(re.findall(r"\d+", text)) if month else text
            for text, month in zip(dates, reading, strict=True)
        ]
        for reading in sorted(readings)
        if sum(map(bool, reading)) == most
    ]


def one_language(dates: list[str]) -> list[str]:
    """Rewrite dates with English months, or refuse where languages differ, as over "listopad"."""
    first, *others = in_english(dates)
    for other in others:
        for text, one, another in zip(dates, first, other, strict=True):
            if len({text, one, another}) == 3:
                raise PaxcastError(
                    f"The date {quoted(text)} is ambiguous: it is {one.title()} in one language and "
                    f"{another.title()} in another. Write the months as numbers."
                )
    return first


def is_month(word: str) -> bool:
    """Tell whether a word names a month in any language."""
    return any(_plain(word) in months for months in _month_names())


@cache
def date_part_names() -> list[tuple[tuple[str, ...], ...]]:
    """List each language's words for year, month and day, as `key_of` reduces them."""
    return [
        tuple(
            tuple(key_of(word) for word in language.get(part, ()) if len(word) > 1 or not word.isascii())
            for part in ("year", "month", "day")
        )
        for language in _dictionaries()
    ]


@cache
def _month_names() -> list[dict[str, str]]:
    return [
        {
            plain: month
            for month in _MONTHS.split()
            for name in language.get(month, ())
            if len(plain := _plain(name)) > 2 * plain.isascii() and not re.search(r"\d", name)
        }
        for language in _dictionaries()
    ]


@cache
def _dictionaries() -> list[dict[str, Any]]:
    # Most files need none of this, and so should not wait for it.
    from dateparser.languages.loader import default_loader

    return [locale.info for locale in default_loader.get_locales(languages=_LANGUAGES.split())]


def _words(text: str) -> list[str]:
    return [_plain(word) for word in re.split(r"[\d\s,/-]+", text)]


def _plain(word: str) -> str:
    """Drop case, accents and punctuation, but keep the marks that are vowels in Thai and Hindi."""
    letters = unicodedata.normalize("NFKD", word).casefold().replace("ı", "i")
    return "".join(
        letter
        for letter in letters
        if unicodedata.category(letter)[0] in "LM" and not "\u0300" <= letter <= "\u036f"
    )
