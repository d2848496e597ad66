"""Finding a booking's id in any kind of file, and taking its rows out of a table."""

import csv
import html
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import pyarrow.parquet as pq
from python_calamine import CalamineWorkbook

from paxcast.data.files import replacing
from paxcast.data.reading.files import BLOCK_BYTES, COMPRESSED
from paxcast.data.store.database import Store
from paxcast.data.store.names import pseudonym, read_erased

_DELIMITERS = ",;|\t"
_MOST_LAYERS = 4


class BookingId:
    """An id to erase. A short one could be any number, so it counts only in a column of ids, or in quotes."""

    def __init__(self, store: Store, text: str) -> None:
        self.text, self.is_short = text, len(text) < (6 if text.isdigit() else 3)
        self._spellings = {text, html.escape(text)}
        either = f"(?:{'|'.join(map(re.escape, self._spellings))})"
        self._word = re.compile(rf"(?<![^\W_]){either}(?![^\W_])")
        self._quoted = re.compile(rf"(?<=['\";]){either}(?=['\"&])") if self.is_short else self._word
        with store.read() as db:
            query = "SELECT DISTINCT layout ->> '$.settings.columns.booking_id' FROM batches"
            self._columns = {name for (name,) in db.execute(query).fetchall() if name}

    def replaced(self, message: str) -> str:
        return self._quoted.sub(pseudonym(self.text), message)

    def is_quoted_in(self, file: Path) -> bool:
        return any(self._found(self._quoted, text) for text in _texts_of(file))

    def is_in(self, file: Path) -> bool:
        """Tell whether a user's file holds the id, or is named after it."""
        if self.is_short and not any(name in text for text in _texts_of(file) for name in self._columns):
            return False
        return any(self._found(self._word, text) for text in _texts_of(file))

    def can_edit(self, file: Path) -> bool:
        """Tell whether the booking's rows can be taken out of a file, which must otherwise be deleted."""
        if {".csv", ".tsv", ".txt"}.isdisjoint(map(str.lower, file.suffixes)):
            return False
        with suppress(OSError, EOFError), _open(file, file, "rb") as stream:
            # Zero bytes mean UTF-16, or no text at all. Reading to the end shows any damage.
            return not any(b"\0" in line for line in stream) and not self._quoted.search(file.name)
        return False

    def erase_from(self, file: Path) -> None:
        """Take the booking's rows out of a file, with the name and address in them, or delete the file."""
        if not self.can_edit(file):
            file.unlink()
            return
        with replacing(file) as draft, _open(file, file, "rb") as source, _open(file, draft, "wb") as target:
            target.writelines(self._other_rows(source))

    def _other_rows(self, lines: IO[bytes]) -> Iterator[bytes]:
        places: list[int] = []
        for row in _rows(lines):
            text = _decoded(row)
            if self.is_short and not places:
                delimiter = max(_DELIMITERS, key=text.count)
                places = [at for at, cell in enumerate(_cells(text, delimiter)) if cell in self._columns]
            if not self._found(self._word, text) or (
                self.is_short and not (places and self.text in _cells(text, delimiter)[places[0] :][:1])
            ):
                yield row

    def _found(self, pattern: re.Pattern[str], text: str) -> bool:
        return any(spelling in text for spelling in self._spellings) and bool(pattern.search(text))


def erased_in(store: Store, file: Path) -> list[BookingId]:
    """Return the erased ids that a file holds. They are known only by their pseudonyms."""
    with store.read() as db:
        pseudonyms = read_erased(db)
    texts = _texts_of(file) if pseudonyms else ()
    cells = (cell.strip() for text in texts for cell in {*re.split(f"[{_DELIMITERS}\r\n\"'<>]", text)})
    found = (BookingId(store, cell) for cell in {cell for cell in cells if pseudonym(cell) in pseudonyms})
    return [booking for booking in found if booking.is_in(file)]


def _open(like: Path, file: Path, mode: str) -> Any:
    """Open a file with the compression of the one that it is `like`."""
    with like.open("rb") as stream:
        start = stream.read(8)
    return next((opens for magic, opens in COMPRESSED.items() if start.startswith(magic)), open)(file, mode)


def _rows(lines: IO[bytes]) -> Iterator[bytes]:
    """Join the lines that a quoted cell runs over. After 20, it must have been a stray quote."""
    row: list[bytes] = []
    for line in lines:
        row.append(line)
        if (closed := b"".join(row).count(b'"') % 2 == 0) or len(row) > 20:
            yield from [b"".join(row)] if closed else row
            row = []
    yield from row


def _cells(row: str, delimiter: str) -> list[str]:
    return [cell.strip("\ufeff ") for cell in next(csv.reader(row.splitlines(), delimiter=delimiter), [])]


def _decoded(data: bytes) -> str:
    """Decode well enough to search in. Without its zero bytes, an id in UTF-16 is plain text."""
    data = data.replace(b"\0", b"")
    with suppress(UnicodeDecodeError):
        return data.decode()
    return data.decode("cp1252", "replace")


def _texts_of(file: Path) -> Iterator[str]:
    """Yield a file's name and then its text, in blocks that end with a line."""
    yield file.name
    with file.open("rb") as stream:
        yield from _texts(stream, _MOST_LAYERS)


def _texts(stream: IO[bytes], layers: int) -> Iterator[str]:
    start = stream.read(8)
    stream.seek(0)
    while block := stream.read(BLOCK_BYTES):
        yield _decoded(block + stream.readline(BLOCK_BYTES))
    stream.seek(0)
    # Each library has its own errors for a damaged file, of which all that can be read has been searched.
    with suppress(Exception):
        for magic, unpack in COMPRESSED.items():
            if layers and start.startswith(magic):
                yield from _texts(unpack(stream), layers - 1)
        if layers and start.startswith(b"PK\x03\x04"):
            for member in (archive := zipfile.ZipFile(stream)).infolist():
                yield from _texts(archive.open(member), layers - 1)
        elif start.startswith(b"PAR1"):
            for part in pq.ParquetFile(stream).iter_batches():
                yield from ("\n".join(map(str, column.to_pylist())) for column in part.columns)
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            book = CalamineWorkbook.from_filelike(stream)
            for rows in (book.get_sheet_by_name(name).to_python() for name in book.sheet_names):
                yield "\n".join(str(cell).removesuffix(".0") for row in rows for cell in row)
