"""A file's bytes, which can be gone through several times without being held in memory."""

import io
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.spool import temporary_folder

BLOCK_BYTES = 2**20
_BLOCKS_HELD = 32


class Contents:
    """The bytes themselves, or the file that has them."""

    def __init__(self, source: bytes | Path) -> None:
        self._source = source
        self.size, self._written = self._stamp()

    def _stamp(self) -> tuple[int, int]:
        if isinstance(self._source, bytes):
            return len(self._source), 0
        status = self._source.stat()
        return status.st_size, status.st_mtime_ns

    def check_unchanged(self) -> None:
        """Refuse a file that was written to between one pass over it and another."""
        if self._stamp() != (self.size, self._written):
            raise PaxcastError("It changed while it was being read. Send it again once it is whole.")

    def open(self) -> BinaryIO:
        return io.BytesIO(self._source) if isinstance(self._source, bytes) else self._source.open("rb")

    def for_arrow(self) -> pa.NativeFile:
        """Arrow reads ahead on threads of its own, which must not call back into Python."""
        source = self._source
        return pa.BufferReader(source) if isinstance(source, bytes) else pa.OSFile(os.fsencode(source))

    def read(self, start: int = 0, size: int = -1) -> bytes:
        with self.open() as file:
            file.seek(max(start, 0))
            return file.read(size)

    def blocks(self) -> Iterator[bytes]:
        """Yield all the bytes, in blocks that end with a line."""
        with self.open() as file:
            while True:
                start = file.seek(BLOCK_BYTES, os.SEEK_CUR) - BLOCK_BYTES
                size = BLOCK_BYTES + len(file.readline())
                file.seek(start)
                if not (block := file.read(size)):
                    return
                yield block

    def line_of(self, position: int) -> int:
        """Return the number of the line that holds a byte."""
        line = 1
        for block in self.blocks():
            line += block.count(b"\n", 0, max(position, 0))
            position -= len(block)
        return line


def spooled(blocks: Iterable[bytes]) -> Contents:
    """Keep blocks in memory if they are few, and else in a temporary file that lasts while it is used."""
    blocks, held = iter(blocks), []
    for block in blocks:
        held.append(block)
        if len(held) > _BLOCKS_HELD:
            break
    else:
        return Contents(b"".join(held))
    handle, name = tempfile.mkstemp(prefix="paxcast-", dir=temporary_folder())
    try:
        with os.fdopen(handle, "wb") as file:
            file.writelines(chain(held, blocks))
    except BaseException:
        Path(name).unlink()
        raise
    contents = Contents(Path(name))
    weakref.finalize(contents, Path(name).unlink, missing_ok=True)
    return contents


def drained(stream: BinaryIO, limit: int, unit: str) -> Iterator[bytes]:
    """Yield a stream's bytes and close it. Refuse more than `limit` of them."""
    size = 0
    with stream:
        while block := stream.read(BLOCK_BYTES):
            size += len(block)
            limits.enforce(size, limit, unit)
            yield block


def contents_of(file: Path) -> Contents:
    """Return a file's bytes as they are."""
    try:
        stream = file.open("rb")
    except OSError as error:
        raise PaxcastError(f"It cannot be opened: {error.strerror}. Check the path {file}.") from None
    with stream:
        limits.enforce(size := file.stat().st_size, limits.FILE_BYTES, "bytes in a file")
        # A pipe, which has no size, can be read only once.
        return (
            Contents(file)
            if size > BLOCK_BYTES
            else spooled(drained(stream, limits.FILE_BYTES, "bytes in a file"))
        )
