"""Telling whether columns of numbers are plainly alike: stations are, and passengers and hours are not.

Columns are alike if they hold the same kind of number, in the same unit, and behave in the same way. Their
size says nothing, since one station may be a thousand times another.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from paxcast.data.arrays import Flags, Floats
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of
from paxcast.data.reading.header import Header
from paxcast.data.reading.numbers import rough_numbers
from paxcast.data.reading.table import is_total

COUNTS, PRICES = "whole numbers", "prices"
_ROWS = 1000
_FEWEST_DAYS = 21
"""With fewer, nothing can be said of how a column behaves."""
_MANY_COLUMNS = 10
"""Among so many, a station may well be erratic, or be called Miles."""
_FEW_VALUES = 8
_SMALL_COUNT = 10
"""Below this, chance hides any pattern."""
_WEEKLY = 16.8
"""Without a weekly pattern, Kruskal and Wallis's statistic for seven weekdays passes this once in 100."""


@dataclass
class Columns:
    """The first rows of some columns of numbers, beside their days."""

    names: list[str]
    values: Floats
    """[row, column]"""
    days: Floats
    """[row]"""

    @classmethod
    def of(cls, header: Header, names: list[str], date: str) -> "Columns":
        """Read a table's columns, without the rows of totals or notes."""
        values, days = rough_numbers(header.cells.sample[names].iloc[:_ROWS]), header.first_days(date, _ROWS)
        if np.isnan(days).all():
            return cls(names, values, np.full(len(values), np.nan))
        return cls(names, values[~np.isnan(days)], days[~np.isnan(days)])

    def parts_of_the_date(self, only_years: bool = False) -> list[str]:
        """List the columns that repeat the year, the weekday or the like, or that number the rows."""
        if not len(self.days) or np.isnan(self.days).any():
            return []
        dates = pd.DatetimeIndex(self.days.astype("datetime64[D]"))
        parts: list[ArrayLike] = [dates.year, dates.year * 100 + dates.month]
        if dates.nunique() > 7 and not only_years:
            weekdays = [(dates.dayofweek + shift) % 7 + first for shift in (0, 1, 2) for first in (0, 1)]
            counters = [np.arange(len(dates)) + first for first in (0, 1)]
            parts += [dates.month, dates.quarter, dates.day, dates.dayofyear, dates.isocalendar().week]
            parts += [*weekdays, *counters, dates.isocalendar().year, dates.year % 100]
        same = [(self.values == np.asarray(part, float)[:, None]).all(axis=0) for part in parts]
        return [name for name, found in zip(self.names, np.any(same, axis=0), strict=True) if found]

    def described(self, prices: bool) -> dict[str, str]:
        """Say what each column holds. Those that are alike get the same words, and empty ones get none."""
        filled = np.nan_to_num(self.values) != 0
        some = np.maximum(filled.sum(axis=0), 1)
        fractions = (filled & (self.values % 1 != 0)).sum(axis=0) / some > 0.25
        if prices:
            words = np.where(self._unlike_in_size(fractions), "numbers of another size", PRICES).astype(
                object
            )
        else:
            words = np.where(fractions, "fractions", COUNTS).astype(object)
            words[self._unlike_in_behaviour()] += " that vary unlike the others"
        words[self._codes(prices) & ~fractions] = "a flag or a code"
        words[(self.values < 0).sum(axis=0) / some > 0.05] = "numbers below zero too"
        words += [f", named as {unit}" if unit else "" for unit in self._units(prices)]
        found = pd.Series(words, self.names)[filled.any(axis=0)]
        return {str(name): text for name, text in _without_exceptions(found).items()}

    def look_like_travellers(self) -> Flags:
        """Flag the columns that could be demand on their own: counts, or fractions with a weekly pattern."""
        words = self.described(prices=False)
        counts = np.array([words.get(name, COUNTS).startswith(COUNTS) for name in self.names])
        unnamed = np.array([_unit(name) in ("", "travellers") for name in self.names])
        return np.asarray((counts | self._weekly) & unnamed)

    def _units(self, prices: bool) -> list[str]:
        units = [_unit(name) for name in self.names]
        if prices:
            # A price may be that of diesel, or by the hour or the mile.
            return [unit * (unit not in ("money", "an amount", "a time", "a distance")) for unit in units]
        # Cars may be forecast beside passengers, but a lone count of passengers is what a file is about.
        counts = [name for name, unit in zip(self.names, units, strict=True) if unit == "travellers"]
        is_lone = len(counts) == 1 and not is_total(counts[0])
        return units if is_lone or {*units} - {"", "travellers"} else [""] * len(units)

    def _unlike_in_size(self, fractions: Flags) -> Flags:
        """Flag what is far from every price with cents, or if none has any, very far from the middle one."""
        sizes = np.log(self._typical)
        if fractions.any():
            return np.asarray(np.abs(sizes[:, None] - sizes[fractions]).min(axis=1) > np.log(3))
        return np.asarray(np.abs(sizes - np.quantile(sizes, 0.5, method="lower")) > np.log(30))

    def _codes(self, prices: bool) -> Flags:
        """Flag the columns with only a few values, unless these are spread as small counts are."""
        frame = pd.DataFrame(self._counts)
        distinct, mean, top = (each.to_numpy() for each in (frame.nunique(), frame.mean(), frame.max()))
        few = (distinct <= _FEW_VALUES) & (frame.count().to_numpy() >= np.maximum(3 * distinct, 14))
        if prices:
            return np.asarray(few & (top == 1))
        tails_off = (frame == top).mean().to_numpy() < 0.65 / np.maximum(distinct, 1)
        by_chance = (frame.var().to_numpy() > 0.5 * mean) & (top < 3 * distinct) & tails_off & (distinct > 3)
        unbroken = top - frame.min().to_numpy() < 1.3 * distinct
        follows = unbroken & (((distinct > 2) & self._in_step) | ((distinct > 3) & (mean > _FEW_VALUES)))
        # A halt may see only none or one a day, but it is not the only small one among many stations.
        halts = (mean < 1) & unbroken & (by_chance.any() and len(self.names) >= _MANY_COLUMNS)
        return np.asarray(few & ~(by_chance | follows | halts))

    def _unlike_in_behaviour(self) -> Flags:
        """Flag the columns that are far steadier than the others, or that share no pattern with them."""
        changes, is_few = self._changes, len(self.names) < _MANY_COLUMNS
        judged = (self._typical >= _SMALL_COUNT) & (changes.count() >= _FEWEST_DAYS).to_numpy()
        by_weekday = changes.groupby(changes.index % 7).transform("median")
        # The relative spread that the week and the weekday leave, of which holidays are no part.
        noise, by_chance = np.asarray((changes - by_weekday).abs().quantile(0.68)), self._typical**-0.5
        # A timetable sets what varies far less than by chance.
        varies = judged & (noise > by_chance / 2)
        if not varies.any():
            return varies
        usual = np.median(noise[varies & (self._typical >= np.median(self._typical[varies]))])
        steady = ~varies & (noise < min(noise[varies].max() if is_few else usual, 0.2) / 4)
        erratic = is_few & (noise > 1.6 * np.hypot(usual, by_chance))
        # A column is flat if the others' weekly swing would have shown through its noise.
        swing = np.quantile(by_weekday.std().to_numpy()[self._weekly], 0.25) if self._weekly.any() else 0
        flat = changes.count().to_numpy() * swing**2 > 1.5 * _WEEKLY * (swing**2 + noise**2)
        return np.asarray(judged & (steady | ((flat | erratic) & ~self._weekly & ~self._in_step)))

    @cached_property
    def _counts(self) -> Floats:
        """The values, in hundreds if all were rounded to those."""
        found = np.nan_to_num(self.values)
        return self.values / next((step for step in (1000, 100, 10) if not (found % step).any()), 1)

    @cached_property
    def _daily(self) -> pd.DataFrame:
        """[day, column]. A day on which a station was shut says nothing of its pattern."""
        days = pd.DataFrame(self._counts).groupby(self.days).sum()
        return days.where(days > 0)

    @cached_property
    def _typical(self) -> Floats:
        return np.asarray(self._daily.median().fillna(1))

    @cached_property
    def _changes(self) -> pd.DataFrame:
        """[day, column]: the logarithm of each day's ratio to its week."""
        logs = self._daily.transform(np.log)
        weeks = logs.groupby(logs.index // 7)
        return (logs - weeks.transform("mean")).where(weeks.transform("count") > 2)

    @cached_property
    def _ranks(self) -> pd.DataFrame:
        ranks = self._changes.round(9).rank()
        return (ranks - ranks.mean()) / ranks.std()

    @cached_property
    def _weekly(self) -> Flags:
        """Flags the columns that differ by weekday."""
        weekdays = self._ranks.groupby(self._ranks.index % 7)
        return np.asarray((weekdays.mean() ** 2 * weekdays.count()).sum() > _WEEKLY)

    @cached_property
    def _in_step(self) -> Flags:
        """Flags the columns that rise and fall from day to day with the others."""
        own = self._ranks.fillna(0).to_numpy()
        others = (own.sum(axis=1, keepdims=True) - own) * self._ranks.notna().to_numpy()
        scale = np.sqrt((own**2).sum(axis=0) * (others**2).sum(axis=0))
        correlation = (own * others).sum(axis=0) / np.maximum(scale, 1e-9)
        return np.asarray(correlation > np.maximum(0.35, 2.5 / np.sqrt(self._ranks.count().clip(lower=1))))


def _without_exceptions(words: "pd.Series[str]") -> "pd.Series[str]":
    """Describe an odd column as the others are, if its name or its place shows it to be one of them."""
    # Such as "Line 1" and "Line 2".
    shapes = [re.sub(r"\d+", "0", key_of(name)) for name in words.index]
    usual = pd.DataFrame({"shape": shapes, "words": words.to_numpy()}).value_counts().reset_index()
    by_shape = usual.drop_duplicates("shape").set_index("shape")["words"]
    words = pd.Series([str(by_shape[shape]) for shape in shapes], words.index)
    if len(words) >= _MANY_COLUMNS:
        # Other measures stand before or after the stations, and not here and there among them.
        is_usual = (words == words.mode()[0]).to_numpy()
        first, *_, last = np.flatnonzero(is_usual).repeat(2)
        if is_usual[first : last + 1].mean() > 0.8:
            words.iloc[first:last] = words.iloc[first]
    return words


def _unit(name: str) -> str:
    """Return what a column's name says that it measures, if it says so."""
    words = re.findall(r"[^\W\d_]+|[%°€$£¥]", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    keys = [key_of(word) for word in words]
    found = (unit for unit, pattern in vocabulary.UNITS.items() if any(map(pattern.fullmatch, keys)))
    return next(found, "")
