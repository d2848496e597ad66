"""Fares that have both a day of search and a day of travel."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of
from paxcast.data.reading.day_column import date_candidates
from paxcast.data.reading.header import Header
from paxcast.data.reading.ids import named_ids
from paxcast.data.reading.records import precedes
from paxcast.data.settings import InputSettings, Role

_WINDOWS = (3, 7, 14, 21, 30, 60, 90, 180)
"""Airlines' advance-purchase rules mostly change at these days. More windows would each hold fewer fares."""


def find_fares(header: Header, settings: InputSettings, settled: bool) -> tuple[str, dict[Role, str]] | None:
    """Return the column of days and the others that give the search day and the lead time, if there are any.

    The column of days is that of travel, unless the table has only the search day. What an earlier file
    has `settled` stands.
    """
    told = {role: header.find(settings.columns.get(role)) for role in ("searched_on", "lead_time")}
    searches = [name for name in header.matching(vocabulary.SEARCHED_ON) if header.may_hold_dates(name)]
    leads = [name for name in header.matching(vocabulary.LEAD_TIME) if header.type_of(name) == "number"]
    search, lead = (
        told["searched_on"] or next(iter(searches), None),
        told["lead_time"] or next(iter(leads), None),
    )
    date, ids = header.find(settings.date), [name for name in map(header.find, settings.id) if name]
    ids = ids or list(named_ids(header, header.names))
    if not (search or lead) or lead in ids:
        return None
    # A user who names the date asks for one fare a day by it, which stands if the rows allow it.
    by_date = date and (settled or settings.repeats or not header.share_repeated([date, *ids]))
    if by_date and not any(told.values()):
        return None
    travel = [date] if date and date != search else date_candidates(header, {search, *ids})
    if len(travel) == 1 and search:
        # One price a day under a plain "date" may merely be stamped with the time of its export.
        stamp = re.search("asof|snapshot|extract|insert", key_of(search))
        plain = key_of(travel[0]) not in vocabulary.TRAVEL_DATE and not header.share_repeated([*travel, *ids])
        fits = told["searched_on"] or (precedes(header, search, travel[0]) and not (stamp and plain))
        return (travel[0], {"searched_on": search}) if fits else None
    if search and lead and not travel:
        return search, {"searched_on": search, "lead_time": lead}
    if not lead or len(travel) != 1:
        return None
    # Beside one price a day, a lead time is that day's average.
    average = "lead" in key_of(lead) and not header.share_repeated([*travel, *ids])
    is_travel = key_of(travel[0]) in vocabulary.TRAVEL_DATE and not average
    return (travel[0], {"lead_time": lead}) if told["lead_time"] or is_travel else None


def windows(leads: Floats, starts: tuple[int, ...]) -> "pd.Categorical[str]":
    """Name the booking window of each lead time, as in "7-13 days"."""
    firsts = sorted({0, *(starts or _WINDOWS)})
    lasts = [f"-{after - 1}" if after - 1 > first else "" for first, after in pairwise(firsts)]
    names = [f"{first}{last} days" for first, last in zip(firsts, [*lasts, "+"], strict=True)]
    codes = np.searchsorted(firsts, np.nan_to_num(leads).clip(0), side="right") - 1
    return pd.Categorical.from_codes(codes, pd.Index(names))
