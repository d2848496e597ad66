"""Columns known ahead that count the service on offer, such as sailings: at 0, nothing runs."""

import re

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.panel import Panel

_WORDS = re.compile(
    r"(?<![a-z])(sailings|departures|flights|trains|buses|trips|crossings|services|voyages|frequency|seats"
    r"|berths|beds|rooms|capacity|open|running|operating|abfahrten|fahrten|salidas|vuelos|departs)(?![a-z])"
)
_OTHERS = re.compile(r"cancel|extra|add|block|group|compet|rival|sold|book|closed|out|delay|relief|other")
"""Words that turn a count of services into something whose 0 is no closure."""
_LEAST_DAYS = 3
_AGREEMENT = 0.9


def supply(panel: Panel, horizon: int) -> Floats | None:
    """Return [series, day] up to the horizon: 0 where a column says that nothing runs, 1 where it runs.

    A column counts if the series stood still whenever it was 0. Until that has happened a few times its name
    must say so, since a discount or a temperature can be 0 for the first time too.
    """
    columns = {name: column for name, column in panel.known.items() if (column == 0).any()}
    if panel.kind == "price" or not columns:
        return None
    width, ran = panel.y.shape[1], panel.y > 0
    days = np.arange(panel.start, panel.cutoff + horizon + 1)
    begun = np.logical_or.accumulate(~np.isnan(panel.y), axis=1)
    said = None
    for name, column in columns.items():
        values = panel.at(column, days)
        none, some = (values[:, :width] == 0) & begun, values[:, :width] > 0
        zeros, despite = none.sum(axis=1), (none & ran).sum(axis=1)
        reliable = (some & ran).sum(axis=1) > _AGREEMENT * (some & begun).sum(axis=1)
        proven = (zeros >= _LEAST_DAYS) & reliable
        named = bool(_WORDS.search(name.casefold())) and not _OTHERS.search(name.casefold())
        counts = (despite <= (1 - _AGREEMENT) * zeros) & (proven | named)
        if counts.any():
            said = np.full(values.shape, np.nan, dtype=np.float32) if said is None else said
            said[(values > 0) & (counts & proven)[:, None] & (said != 0)] = 1
            said[(values == 0) & counts[:, None]] = 0
    return said
