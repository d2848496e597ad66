"""Showing the drift watch shares, and other small fractions, on a scale on which a halving is one."""

from dataclasses import replace

import numpy as np

from paxcast.data.panel import Panel
from paxcast.data.state.axes import realign
from paxcast.flows.night.state import State

_SMALL = 10
_FACTOR = 10_000
"""The watch reads log(1 + y), in which a load factor's fall from 0.8 to 0.4 is one of 22%. Times this factor,
the 1 no longer matters."""


def magnified(state: State, panel: Panel) -> Panel:
    """Return the panel for the drift watch. A series that is magnified stays so, and is read afresh once."""
    flags = np.zeros(len(panel.ids), dtype=bool) if state.magnified is None else state.magnified
    rows = np.flatnonzero(~flags & (panel.y[:, -7:] < _SMALL).any(axis=1))
    y = panel.y[rows]
    rows = rows[(y % 1 > 0).any(axis=1) & ~((y == 0) | (y >= _SMALL)).any(axis=1)]
    if len(rows):
        state.magnified = flags = flags | np.isin(np.arange(len(flags)), rows)
        kept = np.arange(len(flags))
        kept[rows] = -1
        state.drift = realign(state.drift, "series", kept)
    return replace(panel, y=panel.y * np.where(flags, _FACTOR, 1)[:, None]) if flags.any() else panel
