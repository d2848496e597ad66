"""Saving state as arrays and JSON. There are no pickles, so a library upgrade cannot strand a workspace."""

import dataclasses
import json
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any, TypeVar
from zipfile import BadZipFile

import numpy as np
from numpy.lib.npyio import NpzFile

from paxcast.data.errors import PaxcastError

Upgrade = Callable[[dict[str, Any]], None]

_Class = TypeVar("_Class", bound=type)
_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}
_UPGRADES: dict[str, Upgrade] = {}


def stored(name: str, upgrade: Upgrade | None = None) -> Callable[[_Class], _Class]:
    """Let a dataclass be saved under `name`, which never changes, though the class may be renamed or moved.

    Fields may hold arrays, bytes, JSON scalars, lists, tuples, dicts and other stored dataclasses.

    Every release must open the files of all earlier ones. To add a field, give it a default. For any other
    change, pass an `upgrade`, which edits in place the fields of each instance that is read, old or new:

        def _upgrade(fields):
            if "mean" in fields:  # renamed
                fields["level"] = fields.pop("mean")
            fields.pop("count", None)  # removed
            fields.setdefault("trend", np.zeros_like(fields["level"]))  # added, with a row per series

    `Alarm` is also JSON in the tables `heads` and `doubts`, so renaming a field of it needs a migration too.
    """

    def register(cls: _Class) -> _Class:
        if name in _CLASSES:
            raise ValueError(f"two classes are stored as {name!r}")
        _CLASSES[name], _NAMES[cls] = cls, name
        if upgrade:
            _UPGRADES[name] = upgrade
        return cls

    return register


def save(state: Any, file: Path | IO[bytes]) -> None:
    """Write `state` as an .npz archive."""
    arrays: dict[str, Any] = {}
    tree = json.dumps(_encode(state, arrays))
    np.savez(file, allow_pickle=False, tree=np.frombuffer(tree.encode(), dtype=np.uint8), **arrays)


def load(file: Path | IO[bytes]) -> Any:
    """Read what `save` wrote. The modules that define its classes must have been imported."""
    try:
        opened = file.open("rb") if isinstance(file, Path) else nullcontext(file)
        with opened as stream, NpzFile(stream, allow_pickle=False) as npz:
            arrays = dict(npz)
    except (FileNotFoundError, BadZipFile, EOFError, ValueError):
        raise PaxcastError(f"{file} is missing or damaged. Restore the workspace from a backup.") from None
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
            return _instance(name, {key: _decode(item, arrays) for key, item in fields.items()})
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


def _instance(name: str, fields: dict[str, Any]) -> Any:
    if name not in _CLASSES:
        raise PaxcastError(f"The stored state holds a {name!r}, unknown here. Upgrade paxcast.")
    if name in _UPGRADES:
        _UPGRADES[name](fields)
    if unknown := fields.keys() - {field.name for field in dataclasses.fields(_CLASSES[name])}:
        raise PaxcastError(f"A stored {name!r} has an unknown field {min(unknown)!r}. Upgrade paxcast.")
    return _CLASSES[name](**fields)
