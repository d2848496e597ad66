"""Getting a file's bytes out of gzip, bzip2, xz or zip, whatever the file is called."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.binary import check_package

_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_DATA = ("readme", "licence", "license", ".", "~$")
_DEEPEST = 3


def contents(file: Path) -> bytes:
    """Read a file's bytes as they are."""
    try:
        limits.enforce(file.stat().st_size, limits.FILE_BYTES, "bytes in a file")
        return file.read_bytes()
    except OSError as error:
        raise PaxcastError(f"It cannot be opened: {error.strerror}. Check the path {file}.") from None


def unpack(data: bytes, member: str | None) -> bytes:
    """Remove every layer of packing. A workbook, which is itself a zip, is returned as it is."""
    try:
        for _ in range(_DEEPEST):
            opener = next((open_ for magic, open_ in _COMPRESSED.items() if data.startswith(magic)), None)
            if opener:
                data = _drain(opener(io.BytesIO(data)))
            elif data.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(io.BytesIO(data))
                size = sum(part.file_size for part in archive.infolist())
                limits.enforce(size, limits.UNPACKED_BYTES, "bytes when unpacked")
                if _WORKBOOK_PARTS & set(archive.namelist()):
                    break
                check_package(archive.namelist())
                data = _drain(archive.open(_choose(archive, member)))
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise PaxcastError(f"It is damaged or half written ({error}). Send it again.") from None
    except RuntimeError:
        raise PaxcastError("It is encrypted, or packed by an unusual method. Unpack it first.") from None
    return data


def _drain(stream: Any) -> bytes:
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(2**24):
            limits.enforce(unpacked.tell() + len(chunk), limits.UNPACKED_BYTES, "bytes when unpacked")
            unpacked.write(chunk)
    return unpacked.getvalue()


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
