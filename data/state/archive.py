"""Saving state as arrays and JSON. There are no pickles, so a library upgrade cannot strand a workspace."""

import dataclasses
import json
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile

import numpy as np
from numpy.lib.npyio import NpzFile

from paxcast.data.errors import PaxcastError
from paxcast.data.state.storable import NAMES, instance

_SMALL = 2**17
"""Arrays of fewer bytes lie end to end in one entry. A state has thousands, and each entry takes time."""


def save(state: Any, file: Path | IO[bytes]) -> None:
    """Write `state` as an .npz archive."""
    arrays: dict[str, Any] = {"small": bytearray()}
    arrays["tree"] = json.dumps(_encode(state, arrays)).encode()
    arrays |= {key: np.frombuffer(arrays[key], dtype=np.uint8) for key in ("small", "tree")}
    np.savez(file, allow_pickle=False, **arrays)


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
    if type(value) in NAMES:
        fields = {f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)}
        return {"class": NAMES[type(value)], "fields": fields}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"texts": value.tolist()}
    if isinstance(value, np.ndarray) and value.nbytes < _SMALL and not np.isfortran(value):
        offset = len(arrays["small"])
        arrays["small"] += value.tobytes()
        return {"offset": offset, "type": value.dtype.str, "shape": value.shape}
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
            return instance(name, {key: _decode(item, arrays) for key, item in fields.items()})
        case {"texts": texts}:
            return np.array(texts, dtype=object)
        case {"offset": offset, "type": dtype, "shape": shape}:
            return np.ndarray(shape, dtype, arrays["small"], offset).copy()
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
