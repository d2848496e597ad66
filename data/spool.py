"""Keeping frames on disk for as long as they are needed."""

import io
import mmap
import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from paxcast.data.long_tables import concatenated

Change: TypeAlias = Callable[[pd.DataFrame], pd.DataFrame]

_ALIGNMENT = 64


def temporary_folder() -> str:
    """Return TMPDIR, or else /var/tmp where there is one, since many systems keep /tmp in memory."""
    lasting = "TMPDIR" not in os.environ and os.name == "posix" and os.access("/var/tmp", os.W_OK)
    return "/var/tmp" if lasting else tempfile.gettempdir()


class Spool:
    """A file without a name. It goes with the last of its frames, or with the process, even a killed one."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0, prefix="paxcast-", dir=temporary_folder())  # noqa: SIM115
        self._writing = threading.Lock()
        # Freeing a large file takes a while, which nobody need wait for.
        weakref.finalize(self, threading.Thread(target=self._file.close).start).atexit = False

    def add(self, frame: pd.DataFrame) -> "Spooled":
        arrays: list[pickle.PickleBuffer] = []
        _Pickler(rest := io.BytesIO(), 5, buffer_callback=arrays.append).dump(frame)
        spans, end = [], 0
        with self._writing:
            start = _round_up(self._file.tell(), mmap.ALLOCATIONGRANULARITY)
            for data in (rest.getbuffer(), *(array.raw() for array in arrays)):
                begin = _round_up(end, _ALIGNMENT) if len(data) else end
                spans.append(slice(begin, end := begin + len(data)))
                self._write(start + begin, data)
        return Spooled(self, start, tuple(spans), len(frame))

    def mapped(self, start: int, size: int) -> memoryview:
        """Map some of the file. Only the pages that are used take memory, and only while they are."""
        return memoryview(mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_COPY, offset=start))

    def _write(self, position: int, data: memoryview) -> None:
        self._file.seek(position)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, temporary_folder()) from None


@dataclass(frozen=True)
class Spooled:
    """A frame in a spool."""

    spool: Spool
    start: int
    spans: tuple[slice, ...]
    """From `start`: the pickle, and then each of its arrays."""
    rows: int
    changes: tuple[Change, ...] = ()

    def __len__(self) -> int:
        return self.rows

    def load(self) -> pd.DataFrame:
        data = self.spool.mapped(self.start, self.spans[-1].stop)
        rest, *arrays = (data[span] for span in self.spans)
        # Only this process can have written what is unpickled.
        frame: pd.DataFrame = pickle.loads(rest, buffers=arrays)
        for change in self.changes:
            frame = change(frame)
        return frame

    def pipe(self, change: Change) -> "Spooled":
        """Change its columns each time that it is loaded."""
        return replace(self, changes=(*self.changes, change))

    def __getitem__(self, rows: slice) -> "Spooled":
        return replace(self.pipe(lambda frame: frame[rows]), rows=len(range(self.rows)[rows]))


Piece: TypeAlias = pd.DataFrame | Spooled


def joined(pieces: list[Piece]) -> pd.DataFrame:
    """Load pieces as one frame."""
    return concatenated([each.load() if isinstance(each, Spooled) else each for each in pieces])


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """NumPy would copy dates into the pickle, and write a wide table's texts one by one."""
        if type(obj) is np.ndarray and obj.dtype.kind == "M":
            return np.ndarray.view, (obj.view(np.int64), obj.dtype)
        if type(obj) is np.ndarray and obj.ndim == 2 and len(obj) > 1 and obj.dtype == object:
            order: Literal["F", "C"] = "F" if obj.flags.f_contiguous else "C"
            if pd.api.types.infer_dtype(cells := obj.ravel(order), skipna=False) == "string":
                codes, texts = pd.factorize(cells)
                return np.take, (texts, codes.astype(np.int32).reshape(obj.shape, order=order))
        return NotImplemented


def _round_up(size: int, step: int) -> int:
    return -(-size // step) * step
