"""State is dataclasses of arrays with named axes, so one function can follow a changing fleet or pool."""

import copy
import dataclasses
from typing import Any, TypeVar

import numpy as np

from paxcast.data.arrays import Ints

State = TypeVar("State")


def axes(*names: str, fill: Any = np.nan, default: Any = dataclasses.MISSING) -> Any:
    """Declare an array field's axes, and the value that a new series or pool member starts with.

    The axes "series" and "member" are followed by `realign`; other names only document the shape.
    """
    return dataclasses.field(default=default, metadata={"axes": names, "fill": fill})


def realign(state: State, axis: str, source: Ints) -> State:
    """Copy `state` so that position i of `axis` holds old position `source[i]`, or the fill where that is -1.

    Nested dataclasses, lists and dicts are followed. Arrays without that axis are shared, not copied.
    """
    if isinstance(state, list):
        return [realign(item, axis, source) for item in state]  # type: ignore[return-value]
    if isinstance(state, dict):
        return {key: realign(item, axis, source) for key, item in state.items()}  # type: ignore[return-value]
    if not dataclasses.is_dataclass(state) or isinstance(state, type):
        return state
    moved = copy.copy(state)
    for field in dataclasses.fields(state):
        value = getattr(state, field.name)
        names = field.metadata.get("axes", ())
        if axis in names and value is not None:
            value = _taken(value, names.index(axis), source, field.metadata["fill"])
        else:
            value = realign(value, axis, source)
        object.__setattr__(moved, field.name, value)
    return moved


def _taken(values: Any, axis: int, source: Ints, fill: Any) -> Any:
    if (source >= 0).all():
        return np.ascontiguousarray(values.take(source, axis))
    old = np.moveaxis(values, axis, 0)
    new = np.full((len(source), *old.shape[1:]), fill, dtype=old.dtype)
    new[source >= 0] = old[source[source >= 0]]
    return np.ascontiguousarray(np.moveaxis(new, 0, axis))


def assign(state: Any, rows: Ints, part: Any) -> None:
    """Overwrite the series `rows` of `state` with `part`, a state of the same class for those rows only."""
    for field in dataclasses.fields(state):
        value = getattr(state, field.name)
        names = field.metadata.get("axes", ())
        if "series" in names and value is not None:
            at = names.index("series")
            np.moveaxis(value, at, 0)[rows] = np.moveaxis(getattr(part, field.name), at, 0)
        elif dataclasses.is_dataclass(value):
            assign(value, rows, getattr(part, field.name))


def positions(old: Any, new: Any) -> Ints:
    """Return where each of the names `new` stands in `old`, or -1."""
    index = {name: at for at, name in enumerate(old)}
    return np.array([index.get(name, -1) for name in new], dtype=np.int64)
