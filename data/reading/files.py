"""From a file's bytes to plain ones: unpacked, and in UTF-8 if they are text.

Each step that changes them writes a new file in a temporary folder, so that none is held in memory.
"""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any

import chardet

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.questions import Question, Unclear

BLOCK_BYTES = 2**20
COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_DATA = ("readme", "licence", "license", ".", "~$")
_MOST_LAYERS = 3
_UNICODE = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)), "gb18030"]
_EXPORT = "Export the table as CSV, Parquet or xlsx."
_ENCODING = (
    "Name the encoding with --encoding (setting `encoding`), such as cp1252 or big5, or save it as UTF-8."
)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """Make a folder in TMPDIR, or else in /var/tmp, since many systems keep /tmp in memory."""
    on_disk = "TMPDIR" not in os.environ and os.name == "posix" and os.access("/var/tmp", os.W_OK)
    with tempfile.TemporaryDirectory(prefix="paxcast-", dir="/var/tmp" if on_disk else None) as folder:
        yield Path(folder)


def written(folder: Path, parts: Iterable[bytes]) -> Path:
    """Write a new file in a temporary folder."""
    try:
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.writelines(parts)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder.parent)) from None
    return Path(file.name)


def opened(file: Path, folder: Path) -> Path:
    """Return a file that can be read several times. A pipe cannot, and is copied into `folder`."""
    try:
        stream = file.open("rb")
    except OSError as error:
        raise PaxcastError(f"It cannot be opened: {error.strerror}. Check the path {file}.") from None
    with stream:
        limits.enforce(size := file.stat().st_size, limits.FILE_BYTES, "bytes in a file")
        # A copy of a short file is cheap, and cannot change while it is read.
        is_short = size <= BLOCK_BYTES
        return written(folder, _limited(stream, limits.FILE_BYTES, "bytes in a file")) if is_short else file


def read_bytes(file: Path, size: int, start: int = 0) -> bytes:
    """Return some of a file's bytes. A negative `start` counts from its end."""
    with file.open("rb") as stream:
        stream.seek(start if start >= 0 else max(file.stat().st_size + start, 0))
        return stream.read(size)


def blocks(file: Path) -> Iterator[bytes]:
    """Yield a file's bytes, in blocks that end with a line unless it is very long."""
    with file.open("rb") as stream:
        while block := stream.read(BLOCK_BYTES):
            yield block + stream.readline(BLOCK_BYTES)


def _limited(stream: IO[bytes], limit: int, unit: str) -> Iterator[bytes]:
    size = 0
    while block := stream.read(BLOCK_BYTES):
        limits.enforce(size := size + len(block), limit, unit)
        yield block


def unpacked(file: Path, member: str | None, folder: Path) -> Path:
    """Remove every layer of packing, whatever the file is called. A workbook is a zip too, and stays one."""
    for _ in range(_MOST_LAYERS):
        with file.open("rb") as stream:
            with _refusing_damage():
                inner = _packed_stream(stream, member)
            if inner is None:
                break
            file = written(folder, _unpack(inner))
    return file


def _packed_stream(stream: io.BufferedReader, member: str | None) -> Any:
    start = stream.peek(8)
    if not start.startswith(b"PK\x03\x04"):
        return next((open_(stream) for magic, open_ in COMPRESSED.items() if start.startswith(magic)), None)
    archive = zipfile.ZipFile(stream)
    size, names = sum(part.file_size for part in archive.infolist()), archive.namelist()
    limits.enforce(size, limits.UNPACKED_BYTES, "bytes when unpacked")
    if _WORKBOOK_PARTS.intersection(names):
        return None
    if any(name.startswith(("word/", "ppt/")) for name in names):
        raise PaxcastError(f"It is a Word or PowerPoint document, which paxcast does not read. {_EXPORT}")
    names = [name for name in names if name[-1:] != "/"]
    names = [name for name in names if not PurePosixPath(name).name.lower().startswith(_NOT_DATA)]
    chosen = [name for name in names if member in (name, PurePosixPath(name).name)] or names
    if len(chosen) != 1:
        reason = (
            f"The archive holds {len(names)} files ({', '.join(names[:10])}). "
            "Name one with --sheet (setting `sheet`), or unpack them."
        )
        question = Question("Which file holds the data?", "sheet", names)
        raise Unclear(reason, [question]) if names else PaxcastError(reason)
    return archive.open(chosen[0])


def _unpack(stream: IO[bytes]) -> Iterator[bytes]:
    # Only the reading is guarded: a full disk is no fault of the file's.
    with _refusing_damage(), stream:
        yield from _limited(stream, limits.UNPACKED_BYTES, "bytes when unpacked")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise PaxcastError(f"It is damaged or half written ({error}). Send it again.") from None
    except RuntimeError:
        raise PaxcastError("It is encrypted, or packed by an unusual method. Unpack it first.") from None


def in_utf8(file: Path, given: str | None, folder: Path) -> tuple[Path, str | None]:
    """Return a text as UTF-8, and the code page it was in if it was not Unicode.

    A `given` code page yields to Unicode, since a dataset's files need not all come from one program.
    """
    candidates = _UNICODE if given else _UNICODE + _CODE_PAGES
    found = chardet.detect(
        _words(file), include_encodings=candidates, no_match_encoding=None, compat_names=False
    )
    if not (encoding := found["encoding"] or given):
        kind = found["mime_type"] or ""
        fix = f"Give it as sqlite:///PATH with --query. Or: {_EXPORT}" if "sqlite" in kind else _EXPORT
        raise PaxcastError(f"It is half written, or a binary file that paxcast does not read ({kind}). {fix}")
    if encoding == "ascii":
        return file, None
    return written(folder, _recoded(file, encoding)), None if encoding in _UNICODE else encoding


def _words(file: Path) -> bytes:
    """Return the distinct words of a text that is not ASCII. Digits and repeats would hide its language."""
    if b"\0" in (start := read_bytes(file, 4096)):
        # UTF-16 cannot be cut into words byte by byte, and nor can a binary file.
        return start
    accented = b"".join(islice((block for block in blocks(file) if not block.isascii()), 4))
    return b" ".join(dict.fromkeys(re.findall(rb"%PDF-|[^\0-?]+", accented))) + b" "


def _recoded(file: Path, encoding: str) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for block in blocks(file):
        try:
            text = decoder.decode(block)
        except UnicodeError as error:
            line += block.count(b"\n", 0, getattr(error, "start", 0))
            raise PaxcastError(f"Line {line} is not valid {encoding} text. {_ENCODING}") from None
        yield (text.lstrip("\ufeff") if line == 1 else text).encode()
        line += text.count("\n")
    if decoder.getstate()[0]:
        raise PaxcastError("It ends within a character, so it is half written. Send it again.")
