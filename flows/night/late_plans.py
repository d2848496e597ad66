"""Plans that come or go after their days have been learned from."""

import numpy as np

from paxcast.data.arrays import Flags
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.plans import Plan, Planned
from paxcast.data.state.axes import realign
from paxcast.flows.night.state import State

_REFIT_DAYS = 14
"""A change to this many past days is worth a new first fit. Fewer hardly move the weights and the bands,
and the models' levels follow in any case, as they are worked out from the history each night."""
_SLACK = 3
"""Days by which an alarm may misplace the start of a drift."""


def follow_plans(state: State, plans: list[Plan], panel: Panel) -> bool:
    """Let the drift watch read afresh the series whose past has changed. Tell whether to fit again too."""
    before, state.plans = state.plans, plans
    if not set(before) ^ set(plans) or state.cutoff < panel.start:
        return False
    old, new = (Planned(held, state.issuer.ids, panel.start, state.cutoff) for held in (before, plans))
    ones = np.ones((len(state.issuer.ids), 1))
    weights = [
        np.where(past.flags("closed") | past.flags("ignore"), 0, np.nan_to_num(past.without_overrides(ones)))
        for past in (old, new)
    ]
    differs = weights[0] != weights[1]
    changed = differs.sum(axis=1)
    _end_explained_drifts(state, differs, panel.start)
    kept = np.where(changed > 0, -1, np.arange(len(changed)))
    state.drift = realign(state.drift, "series", kept)
    return bool(changed.max() >= _REFIT_DAYS)


def _end_explained_drifts(state: State, differs: Flags, start: int) -> None:
    """Let tonight close each drift incident that began on a day [series, day] that a plan now explains."""
    rows = {name: row for row, name in enumerate(state.issuer.ids.tolist())}
    for at, alarm in enumerate(state.incidents.open):
        since = alarm.since - start
        near = differs[:, max(since - _SLACK, 0) : max(since + _SLACK + 1, 0)]
        concerned = near[[rows[alarm.unique_id]]] if alarm.unique_id in rows else near
        if alarm.kind == "drift" and concerned.any(axis=1).all():
            state.incidents.last_heard[at] = NEVER
