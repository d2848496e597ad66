"""Searching any kind of file for a booking's id, with archives, Parquet files and workbooks opened."""

import bz2
import gzip
import html
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from paxcast.data.store.names import pseudonym

COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (
    EOFError,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
    CalamineError,
    RuntimeError,
)
_BLOCK_BYTES = 2**23
_MOST_LAYERS = 4
_SEPARATORS = r",;|\t\r\n\"'<>"


@dataclass(frozen=True)
class Wanted:
    """An id to search for. A short number could be anything, so it counts only as a whole cell."""

    text: str

    @property
    def is_short(self) -> bool:
        return len(self.text) < (6 if self.text.isdigit() else 3)

    @cached_property
    def in_tables(self) -> re.Pattern[str]:
        if self.is_short:
            return re.compile(rf"(?<![^{_SEPARATORS}]){re.escape(self.text)}(?![^{_SEPARATORS}])")
        return self.in_messages

    @cached_property
    def in_messages(self) -> re.Pattern[str]:
        spellings = "|".join(map(re.escape, {self.text, html.escape(self.text)}))
        if self.is_short:
            return re.compile(rf"(?<=['\";])(?:{spellings})(?=['\"&])")
        return re.compile(rf"(?<![^\W_])(?:{spellings})(?![^\W_])")

    def replaced(self, message: str) -> str:
        return self.in_messages.sub(pseudonym(self.text), message)

    def is_in(self, file: Path, is_table: bool = True) -> bool:
        """Tell whether a file holds the id, or is named after it."""
        pattern, spellings = (
            self.in_tables if is_table else self.in_messages,
            {self.text, html.escape(self.text)},
        )
        return any(
            any(spelling in text for spelling in spellings) and pattern.search(text)
            for text in texts_of(file)
        )


def erased_in(file: Path, pseudonyms: set[str]) -> set[str]:
    """Return the erased ids that a file holds. They are known only by their pseudonyms."""
    found: set[str] = set()
    for text in texts_of(file):
        cells = {cell.strip() for cell in set(re.split(f"[{_SEPARATORS}]", text))}
        found |= {cell for cell in cells if pseudonym(cell) in pseudonyms}
    return found


def texts_of(file: Path) -> Iterator[str]:
    """Yield a file's name and then its text, in blocks that end with a line."""
    yield file.name
    with file.open("rb") as stream:
        yield from _texts(stream, _MOST_LAYERS)


def decoded(data: bytes) -> str:
    """Decode well enough to search in. Without its zero bytes, an id in UTF-16 is plain text."""
    data = data.replace(b"\0", b"")
    with suppress(UnicodeDecodeError):
        return data.decode()
    return data.decode("cp1252", "replace")


def _texts(stream: IO[bytes], layers: int) -> Iterator[str]:
    while block := stream.read(_BLOCK_BYTES):
        yield decoded(block + stream.readline(_BLOCK_BYTES))
    stream.seek(0)
    start = stream.read(8)
    stream.seek(0)
    # Of a damaged file, what can be read has been searched.
    with suppress(*_DAMAGED):
        if layers:
            yield from _contents(stream, start, layers - 1)


def _contents(stream: IO[bytes], start: bytes, layers: int) -> Iterator[str]:
    for magic, unpack in COMPRESSED.items():
        if start.startswith(magic):
            yield from _texts(unpack(stream), layers)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(stream) as archive:
            for member in archive.infolist():
                yield from _texts(archive.open(member), layers)
    elif start.startswith(b"PAR1"):
        for part in pq.ParquetFile(stream).iter_batches():
            for column in part.columns:
                if not (pa.types.is_floating(column.type) or pa.types.is_temporal(column.type)):
                    yield "\n".join(map(str, column.to_pylist()))
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        book = CalamineWorkbook.from_filelike(stream)
        for rows in (book.get_sheet_by_name(name).to_python() for name in book.sheet_names):
            yield "\n".join(str(cell).removesuffix(".0") for row in rows for cell in row)
