"""Saving state as arrays and JSON. There are no pickles, so a library upgrade cannot strand a workspace."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from paxcast.data.errors import PaxcastError
from paxcast.data.state.storable import NAMES, instance

_SMALL = 2**17
"""Arrays of fewer bytes lie end to end in one entry. A state has thousands, and each entry takes time."""
_JOINED = 256


@dataclass
class _Entries:
    """The arrays on their way into an archive. None is copied until it is written."""

    large: dict[str, NDArray[Any]] = field(default_factory=dict)
    small: list[memoryview] = field(default_factory=list)
    offset: int = 0


def save(state: Any, file: Path | IO[bytes]) -> None:
    """Write `state` as an .npz archive."""
    entries = _Entries()
    entries.large["tree"] = np.frombuffer(json.dumps(_encode(state, entries)).encode(), np.uint8)
    with ZipFile(file, "w") as archive:
        with archive.open("small.npy", "w", force_zip64=True) as entry:
            header = {"descr": "|u1", "fortran_order": False, "shape": (entries.offset,)}
            npy.write_array_header_1_0(entry, header)
            for first in range(0, len(entries.small), _JOINED):
                entry.write(b"".join(entries.small[first : first + _JOINED]))
        for name, array in entries.large.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                npy.write_array_header_1_0(entry, npy.header_data_from_array_1_0(array))
                entry.write(_bytes_of(array.T if np.isfortran(array) else array).data)


def load(file: Path | IO[bytes]) -> Any:
    """Read what `save` wrote. The modules that define its classes must have been imported."""
    try:
        with np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
    except (FileNotFoundError, BadZipFile, EOFError, ValueError):
        raise PaxcastError(f"{file} is missing or damaged. Restore the workspace from a backup.") from None
    return _decode(json.loads(arrays["tree"].tobytes()), arrays)


def _bytes_of(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.ravel().view(np.uint8)


def _encode(value: Any, entries: _Entries) -> Any:
    if value is None or type(value) in (str, int, float, bool):
        return value
    if type(value) in NAMES:
        encoded = {f.name: _encode(getattr(value, f.name), entries) for f in fields(value)}
        return {"class": NAMES[type(value)], "fields": encoded}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"texts": value.tolist()}
    if isinstance(value, np.ndarray) and value.nbytes < _SMALL and not value.flags.fnc:
        offset, entries.offset = entries.offset, entries.offset + value.nbytes
        entries.small.append(_bytes_of(value).data)
        return {"offset": offset, "type": value.dtype.str, "shape": value.shape}
    if isinstance(value, np.ndarray | bytes):
        key = str(len(entries.large))
        entries.large[key] = np.frombuffer(value, dtype=np.uint8) if isinstance(value, bytes) else value
        return {"bytes" if isinstance(value, bytes) else "array": key}
    if isinstance(value, dict):
        return {"dict": [[_encode(key, entries), _encode(item, entries)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encode(item, entries) for item in value]}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float):
        return value
    raise TypeError(f"cannot store a {type(value).__name__}; declare it with @stored")


def _decode(node: Any, arrays: Any) -> Any:
    if not isinstance(node, dict):
        return node
    match node:
        case {"class": name, "fields": encoded}:
            return instance(name, {key: _decode(item, arrays) for key, item in encoded.items()})
        case {"offset": offset, "type": dtype, "shape": shape}:
            # A view that went into a shard's result would keep all of that shard's small arrays in memory.
            return np.ndarray(shape, dtype, arrays["small"], offset).copy()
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
