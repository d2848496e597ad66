"""Which columns name the series, where the settings do not say."""

import re

from paxcast.data.long_tables import unique
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of
from paxcast.data.reading.header import Header


def named_ids(header: Header, free: list[str]) -> tuple[str, ...]:
    """Find the id where a series has many rows a day, so that only its name can give it away."""
    named = _id_columns(header, free, rows_may_be_series=False)
    named = [name for name in named if key_of(name) not in ("segment", "market")]
    ends = tuple(name for name in named if key_of(name) in vocabulary.ENDS)
    return ends if ends and named[0] in ends else tuple(named[:1])


def route_ids(header: Header, free: list[str]) -> tuple[str, ...]:
    """Find a flight or train, or the two ends of a route, under names such as "startingAirport"."""
    texts = [name for name in free[:40] if header.type_of(name) == "text"]
    origins, destinations = (
        [name for name in texts if re.match(words, key_of(name)) and "time" not in key_of(name)]
        for words in ("orig|source|from|start|dep", "dest|to(?:$|city|airport|station)|arr")
    )
    if origins and destinations:
        return origins[0], destinations[0]
    return tuple(name for name in free if re.fullmatch("(?:flight|train)(?:no|number|id)?", key_of(name)))[:1]


def separating_ids(header: Header, free: list[str], when: list[str]) -> tuple[str, ...]:
    """Find the columns that tell apart the rows of one day."""
    cells = header.cells
    one_day = len(unique(cells.first[when[0]])) <= 1 and header.nunique(when[0]) == 1
    named = _id_columns(header, free, rows_may_be_series=one_day)
    if len(named) == 1:
        return tuple(named)

    def separate(names: tuple[str, ...]) -> bool:
        return header.share_repeated([*when, *names]) < 0.1

    texts = [name for name in free[:40] if header.type_of(name) == "text"]
    if not named and separate(()):
        # One series: a column that always says the same thing names it.
        first = cells.first.iloc[: max(len(cells) // 2, 2)]
        return tuple(texts) if len(texts) == 1 and first[texts[0]].nunique() == 1 < len(first) else ()
    candidates = tuple(named or texts)
    ends = tuple(name for name in named if key_of(name) in vocabulary.ENDS)
    choices = [ends if name in ends else (name,) for name in candidates] + [candidates]
    # A column of numbers is a code for the series if the same few come round every day.
    days = cells.count_distinct(when) if not named else 0
    numbers = [name for name in free[:40] if days > 1 and header.type_of(name) == "number"]
    numbers = [name for name in numbers if key_of(name) not in (*vocabulary.COUNT, *vocabulary.PRICE)]
    codes = [name for name in numbers if header.nunique(name) * days < 1.5 * len(cells)]
    choices += [(name,) for name in codes[:1] if name != free[-1] or len(free) == 1]
    return next(filter(separate, choices), candidates if named or len(texts) == 1 else ())


def possible_ids(header: Header, free: list[str]) -> list[str]:
    """List the columns of text that divide the rows into a few groups."""
    cells = header.cells
    texts = [name for name in free[:40] if header.type_of(name) == "text"]
    return [name for name in texts if 1 < header.nunique(name) <= len(cells) / 2]


def _id_columns(header: Header, free: list[str], rows_may_be_series: bool) -> list[str]:
    named = [name for name in header.among(vocabulary.ID) if name in free]
    # "From" and "To" may as well bound a period or a band of prices.
    ends = [name for name in header.among(("from", "to")) if name in free and header.type_of(name) == "text"]
    if not named and len(ends) == 2:
        return ends
    if named and key_of(named[0]) == "uniqueid":
        return named[:1]
    # An "id" that differs in every row numbers the rows, and such a "name" is a customer's.
    vague = [] if rows_may_be_series else [name for name in named if key_of(name) in ("id", "name")]
    cells = header.cells
    return [name for name in named if name not in vague or header.nunique(name) < 0.9 * len(cells)]
