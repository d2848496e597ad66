"""Carrying what was learned and issued over to a series' new name, or dropping that of a removed one."""

import copy
import dataclasses
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from paxcast.data.arrays import Ints, Texts
from paxcast.data.state.axes import realign
from paxcast.data.store.names import Rename
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.engine.state import State
from paxcast.models.issuing.issued import Issued
from paxcast.models.issuing.issuer import Issuer

_Stored = TypeVar("_Stored", Issued, Issuer)
_DROPPED = ""
"""The name of a dropped series wherever its row cannot be taken out. No file can give a series this name."""


def rename_in_state(state: State, renames: Sequence[Rename]) -> None:
    """Apply renames to one shard's state."""
    for rename in renames:
        changed = _relabelled(replace(state, direct=None), _names(rename))
        changed.incidents = changed.incidents.about(lambda name: name != _DROPPED)
        changed = realign(changed, "series", _in_order(changed.issuer.ids))
        vars(state).update(vars(changed), direct=state.direct, sharding=_staying(state.sharding, rename))


def rename_in(stored: _Stored, renames: Sequence[Rename]) -> _Stored:
    """Return a night's forecasts, or a version's models, under today's names."""
    for rename in renames:
        if rename.old in stored.ids:
            merged = rename if rename.new in stored.ids else rename._replace(dropped=None)
            stored = _relabelled(stored, _names(merged))
            stored = realign(stored, "series", _in_order(stored.ids))
    return stored


def _names(rename: Rename) -> dict[str, str]:
    return {rename.old: rename.new or _DROPPED} | ({rename.dropped: _DROPPED} if rename.dropped else {})


def _in_order(ids: Texts) -> Ints:
    return np.argsort(ids)[np.count_nonzero(ids == _DROPPED) :]


def _staying(sharding: Sharding, rename: Rename) -> Sharding:
    """Keep a renamed series in the shard that has its state, although its new name has another hash."""
    if sharding.count == 1 or rename.new is None or rename.dropped == rename.old:
        return sharding
    root = sharding.beside.get(rename.old, rename.old)
    return replace(sharding, beside=sharding.beside | {rename.new: root})


def _relabelled(value: Any, names: dict[str, str], field: str = "") -> Any:
    """Copy stored dataclasses, with new names in every field called `ids`, `series` or `unique_id`."""
    if isinstance(value, str):
        return names.get(value, value) if field in ("ids", "series", "unique_id") else value
    if isinstance(value, np.ndarray) and field == "ids":
        return np.array(_relabelled(value.tolist(), names, field), dtype=object)
    if isinstance(value, list | tuple):
        return type(value)(_relabelled(item, names, field) for item in value)
    if isinstance(value, dict):
        return {key: _relabelled(item, names) for key, item in value.items()}
    if not dataclasses.is_dataclass(value):
        return value
    changed = copy.copy(value)
    fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
    # This also leaves out cached properties, which may hold the old names.
    vars(changed).clear()
    vars(changed).update({name: _relabelled(item, names, name) for name, item in fields.items()})
    return changed
