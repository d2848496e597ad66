"""Which column holds the day that a row is about, where the settings do not say."""

import re

import numpy as np

from paxcast.data.reading import monthly, vocabulary
from paxcast.data.reading.cells import key_of, listed, quoted, text_of
from paxcast.data.reading.header import Header


def date_candidates(header: Header, taken: set[str | None]) -> list[str]:
    """List the columns that could hold the day: just one, where a name or the lack of others settles it."""
    free = [name for name in header.names[:100] if name not in taken]
    dated = [name for name in free if header.type_of(name) == "date"]
    named = [name for name in header.among(vocabulary.DATE) if name in free]
    # Serial numbers and Unix times look like any number, so only their column's name shows them to be dates.
    numeric = [
        name
        for name in named
        or [name for name in free if re.search("date|日期?$|일자$", f"{key_of(name)} {name}")]
        if header.may_hold_dates(name) and name not in dated
    ]
    candidates = [name for name in named if name in dated + numeric][:1] or dated or numeric
    arrivals, departures = (
        [name for name in header.among(end) if name in dated + numeric] for end in vocabulary.STAY
    )
    if arrivals and departures and candidates[0] in arrivals + departures:
        # Whichever comes first is the day of travel. Where the days do not show it, it is listed first.
        ends = sorted((arrivals[0], departures[0]), key=free.index)
        candidates = [ends[int(np.nansum(np.sign(header.days_between(*ends))) < 0)]]
    return candidates or [name for name in free if _is_run_of_serials(header, name)]


def date_column(header: Header, taken: set[str | None], optional: bool) -> str | None:
    """Return the column of days, or refuse. With `optional`, a table may have none."""
    candidates = date_candidates(header, taken)
    if len(candidates) == 1 or (optional and not candidates):
        return next(iter(candidates), None)
    if not candidates:
        monthly.check_undated(header)
    dated = [name for name in candidates if header.type_of(name) == "date"]
    named = [name for name in header.among(vocabulary.DATE) if name not in taken]
    problem = f"It has several date columns ({listed(dated)})" if dated else "It has no date column"
    fix = "Name the column of days with --date (setting `date`)"
    if named and not dated:
        problem += f": {quoted(named[0])} holds values such as {quoted(header.cells.first[named[0]].iloc[0])}"
        fix += ", or write the days like 2024-03-13"
    raise header.error(problem, fix)


def _is_run_of_serials(header: Header, name: str) -> bool:
    """Tell whether a column counts consecutive days as a spreadsheet does, between 1995 and 2050."""
    if vocabulary.RECORD_ID.fullmatch(key_of(name)):
        return False
    texts = {text_of(cell) for cell in header.distinct(name)[:1000]}
    days = [
        int(text) for text in texts if text.isdecimal() and len(text) == 5 and 34_700 < int(text) < 54_800
    ]
    return len(days) >= max(3, len(texts) - 2) and max(days) - min(days) < 1.5 * len(days)
