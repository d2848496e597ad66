"""Recognising exports that give a stay a row for each of its nights, and repeat the rest of it on each."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import Column, distinct, key_of, quoted, text_of
from paxcast.data.reading.dates import read_dates
from paxcast.data.reading.header import Header
from paxcast.data.settings import InputSettings, Role

_ROWS = 50_000
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class NightRows:
    night: str
    """The column with each row's own night."""
    arrival: str | None
    length: tuple[str, ...]
    """The columns that give the whole stay's nights, or its last day."""


def find_night_rows(
    header: Header, roles: dict[Role, str], nights: tuple[str, ...], ends: list[str], settings: InputSettings
) -> NightRows | None:
    """Tell by the cells whether each stay comes again on each of its nights, whatever the columns' names.

    `nights` and `ends` are the columns that may give a stay's length or its last day.
    """
    told = roles.get("stay_date")
    taken = {*roles.values(), *ends}
    dated = [name for name in header.names[:60] if name not in taken and _is_dated(header, name)][:5]
    if not (told or nights or ends or (len(dated) > 1 and any(map(_is_night, dated)))):
        return None
    # Opera calls the night a reservation date.
    booked = [] if "booked_on" in settings.columns else [*filter(None, [roles.get("booked_on")])]
    read = [*dated, *booked, *ends[:1], *filter(None, [told])]
    stays = _Stays(header, roles, nights, ends[:1], read, settings)
    arrivals = sorted(dated, key=lambda name: not _is_arrival(name))
    for night in [told] if told else sorted(dated + booked, key=lambda name: not _is_night(name)):
        named = bool(told) or _is_night(night)
        others = [name for name in arrivals if name != night]
        may_lack_arrival = told or not (night in booked or any(map(_is_arrival, dated)))
        for arrival in [*others, None] if may_lack_arrival else others:
            for length in dict.fromkeys([nights, tuple(ends[:1]), ()]):
                found = NightRows(night, arrival, length)
                if not stays.may_be(found, named):
                    continue
                share = stays.continued(found)
                # A file of a single night cannot show its stays to go on.
                if (
                    told
                    or share >= _NEARLY_ALL
                    or (named and arrival and np.isnan(share) and stays.later(found))
                ):
                    return found
                if arrival and share >= 0.5 and named and header.find(settings.date) != arrival:
                    raise header.error(
                        "It is unclear whether a row is a whole stay or one night of it",
                        f"For one night, use --column stay_date={quoted(night)} (setting `columns`); for a "
                        f"whole stay, use --date {quoted(arrival)} (setting `date`)",
                    )
    for name in header.matching(vocabulary.NIGHT_NUMBER):
        if arrivals and name not in nights and stays.numbers_nights(name, arrivals[0]):
            raise header.error(
                f"It has a row for each night of a stay, which {quoted(name)} numbers but nothing dates",
                "Export a row for each stay, or add the night's date and use --column stay_date=COLUMN",
            )
    return NightRows(told, None, ()) if told else None


def _is_night(name: str) -> bool:
    return bool(vocabulary.STAY_DATE.fullmatch(key_of(name)))


def _is_arrival(name: str) -> bool:
    return bool(vocabulary.CHECK_IN.search(key_of(name)))


def _is_dated(header: Header, name: str) -> bool:
    return header.type_of(name) == "date" or (
        (_is_night(name) or _is_arrival(name)) and header.may_hold_dates(name)
    )


class _Stays:
    """The first rows of a table, with its dates read as days."""

    def __init__(
        self,
        header: Header,
        roles: dict[Role, str],
        nights: tuple[str, ...],
        ends: list[str],
        dated: list[str],
        settings: InputSettings,
    ) -> None:
        self.head, self.nights, self.ends = header.cells.sample.iloc[:_ROWS], nights, ends
        ids = header.matching(vocabulary.RECORD_ID)
        self.id = roles.get("booking_id") or next(iter(ids), None)
        self.alike = [name for name in (self.id, roles.get("booked_on")) if name]
        columns = [self.head[name] for name in dated]
        try:
            read = read_dates(columns, settings.date_order, "dmy", None)[0]
            self.days = {name: dates.days for name, dates in zip(dated, read, strict=True)}
        except PaxcastError:
            self.days = dict.fromkeys(dated, np.full(len(self.head), np.nan))

    def may_be(self, found: NightRows, named: bool) -> bool:
        """Tell whether the nights lie within their stays. The fewer the columns, the more names must show."""
        night = self.days[found.night]
        if found.arrival is None:
            return bool(found.length and (named or self.id))
        if not (found.length or (named and _is_arrival(found.arrival))):
            return False
        if found.length and found.length == self.nights and not (self._length() > 1).any():
            # Each row says that it is one night.
            return False
        outside = (night < self.days[found.arrival]) | (night > self._end(found))
        return bool((outside | np.isnan(night - self.days[found.arrival])).mean() <= 1 - _NEARLY_ALL)

    def later(self, found: NightRows) -> bool:
        """Tell whether any row is about a night after the first."""
        return bool((self.days[found.night] > self.days[str(found.arrival)]).any())

    def continued(self, found: NightRows) -> float:
        """Return the share of the nights that rows imply, before and after their own, that have a row."""
        night, end = self.days[found.night], self._end(found)
        same = [name for name in (*self.alike, *found.length, found.arrival) if name and name != found.night]
        stay = self.head.groupby(list(dict.fromkeys(same)), observed=True, dropna=False).ngroup().to_numpy()
        place = stay * 1e7 + night
        counts = pd.Series(place).value_counts()
        before, own, after = (counts.reindex(place + step).fillna(0).to_numpy() for step in (-1, 0, 1))
        # An export of some nights cuts the stays that reach beyond them.
        not_first, not_last = night > np.fmin.reduce(night), night < np.fmax.reduce(night)
        goes_on = not_last & (night + 1 < end)
        if found.arrival and found.length:
            # Stays that were booked alike have as many rows on one night as on the next.
            has_begun = not_first & (night > self.days[found.arrival])
            implied = np.concatenate([(before == own)[has_begun], (after == own)[goes_on]])
        elif found.arrival:
            implied = (before >= own)[not_first & (night > self.days[found.arrival])]
        elif found.length == self.nights:
            # Many stays are booked alike and begin a day apart, but they do not come in runs of their length.
            rows, beside = np.bincount(stay)[stay], before + after > 0
            length = self._length()
            cut = np.isin(stay, stay[~(not_first & not_last)]) & (self.id is not None)
            whole = beside & ((rows % np.fmax(length, 1) == 0) | cut)
            implied = whole[(length > 1) & (beside | ~cut)]
        else:
            implied = (after >= own)[goes_on]
        return float(implied.mean()) if len(implied) else np.nan

    def numbers_nights(self, name: str, arrival: str) -> bool:
        """Tell whether a column counts through the nights of each stay, from 0 or from 1."""
        number = _whole(self.head[name])
        self.days[name] = self.days[arrival] + number - np.fmin.reduce(number)
        found = NightRows(name, arrival, self.nights or tuple(self.ends))
        return self.may_be(found, named=False) and self.continued(found) >= _NEARLY_ALL

    def _length(self) -> Floats:
        length: Floats = np.nansum([_whole(self.head[name]) for name in self.nights], axis=0)
        return length

    def _end(self, found: NightRows) -> Floats:
        if found.length and found.length != self.nights:
            return self.days[found.length[0]]
        if found.length and found.arrival:
            return self.days[found.arrival] + self._length()
        return np.full(len(self.head), np.nan)


def _whole(column: Column) -> Floats:
    codes, cells = distinct(column)
    matches = (re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", text_of(cell)) for cell in cells)
    return np.array([float(match[1]) if match else np.nan for match in matches])[codes]
