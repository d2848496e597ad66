"""Getting a file's bytes out of gzip, bzip2, xz or zip, whatever the file is called."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any, BinaryIO

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.binary import check_package
from paxcast.data.reading.contents import Contents, drained, spooled

_COMPRESSED: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_DATA = ("readme", "licence", "license", ".", "~$")
_DEEPEST = 3


def unpack(data: Contents, member: str | None) -> Contents:
    """Remove every layer of packing. A workbook, which is itself a zip, is returned as it is."""
    for _ in range(_DEEPEST):
        with data.open() as file:
            with _refusing_damage():
                inner = _inner(data.read(size=8), file, member)
            if inner is None:
                break
            data = spooled(_unpacked(inner))
    return data


def _inner(start: bytes, file: BinaryIO, member: str | None) -> Any:
    """Open what a file packs, if it does."""
    for magic, opener in _COMPRESSED.items():
        if start.startswith(magic):
            return opener(file)
    if not start.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(file)
    size = sum(part.file_size for part in archive.infolist())
    limits.enforce(size, limits.UNPACKED_BYTES, "bytes when unpacked")
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None
    check_package(archive.namelist())
    return archive.open(_choose(archive, member))


def _unpacked(stream: BinaryIO) -> Iterator[bytes]:
    # Only the reading is guarded: a full disk is no fault of the file's.
    with _refusing_damage():
        yield from drained(stream, limits.UNPACKED_BYTES, "bytes when unpacked")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise PaxcastError(f"It is damaged or half written ({error}). Send it again.") from None
    except RuntimeError:
        raise PaxcastError("It is encrypted, or packed by an unusual method. Unpack it first.") from None


def _choose(archive: zipfile.ZipFile, member: str | None) -> str:
    names = [
        part.filename
        for part in archive.infolist()
        if not part.is_dir() and not PurePosixPath(part.filename).name.lower().startswith(_NOT_DATA)
    ]
    chosen = [name for name in names if member in (name, PurePosixPath(name).name)] or names
    if len(chosen) != 1:
        raise PaxcastError(
            f"The archive holds {len(names)} files ({', '.join(names[:10])}). "
            "Name one with --sheet (setting `sheet`), or unpack them."
        )
    return chosen[0]
