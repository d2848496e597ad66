"""Saving state as arrays and JSON. There are no pickles, so a library upgrade cannot strand a workspace."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from paxcast.data.errors import PaxcastError

_Class = TypeVar("_Class", bound=type)
_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}


def stored(name: str) -> Callable[[_Class], _Class]:
    """Let a dataclass be saved under `name`.

    The name and the field names are part of the stored format. A field added later needs a default.
    Fields may hold arrays, bytes, JSON scalars, lists, tuples, dicts and other stored dataclasses.
    """

    def register(cls: _Class) -> _Class:
        if name in _CLASSES:
            raise ValueError(f"two classes are stored as {name!r}")
        _CLASSES[name], _NAMES[cls] = cls, name
        return cls

    return register


def save(state: Any, file: Path | IO[bytes]) -> None:
    """Write `state` as an .npz archive."""
    arrays: dict[str, Any] = {}
    tree = json.dumps(_encode(state, arrays))
    np.savez(file, allow_pickle=False, tree=np.frombuffer(tree.encode(), dtype=np.uint8), **arrays)


def load(file: Path | IO[bytes]) -> Any:
    """Read what `save` wrote. The modules that define its classes must have been imported."""
    with np.load(file, allow_pickle=False) as arrays:
        return _decode(json.loads(arrays["tree"].tobytes()), arrays)


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if type(value) in _NAMES:
        fields = {f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)}
        return {"class": _NAMES[type(value)], "fields": fields}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"texts": value.tolist()}
    if isinstance(value, np.ndarray | bytes):
        key = str(len(arrays))
        arrays[key] = np.frombuffer(value, dtype=np.uint8) if isinstance(value, bytes) else value
        return {"bytes" if isinstance(value, bytes) else "array": key}
    if isinstance(value, dict):
        return {"dict": [[_encode(key, arrays), _encode(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encode(item, arrays) for item in value]}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"cannot store a {type(value).__name__}; declare it with @stored")


def _decode(node: Any, arrays: Any) -> Any:
    match node:
        case {"class": name, "fields": fields}:
            if name not in _CLASSES:
                raise PaxcastError(f"The stored state holds a {name!r}, unknown here. Upgrade paxcast.")
            return _CLASSES[name](**{key: _decode(item, arrays) for key, item in fields.items()})
        case {"texts": texts}:
            return np.array(texts, dtype=object)
        case {"array": key}:
            return arrays[key]
        case {"bytes": key}:
            return arrays[key].tobytes()
        case {"dict": pairs}:
            return {_decode(key, arrays): _decode(item, arrays) for key, item in pairs}
        case {"list": items}:
            return [_decode(item, arrays) for item in items]
        case {"tuple": items}:
            return tuple(_decode(item, arrays) for item in items)
    return node
