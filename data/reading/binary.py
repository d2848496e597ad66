"""Naming the files that are no table at all, by their first bytes."""

import re

from paxcast.data.errors import PaxcastError

_EXPORT = "Export the table as CSV, Parquet or xlsx."
_UNPACK = "Unpack it, or pack the table with zip or gzip."
_KINDS = (
    (rb"SQLite format 3\0", "an SQLite database", f"Give it as sqlite:///PATH with --query. Or: {_EXPORT}"),
    (rb".{8}DUCK.{1,2}\0\0", "a DuckDB database", _EXPORT),
    (rb".{4}Standard (?:Jet|ACE) DB", "a Microsoft Access database", _EXPORT),
    (rb"PGDMP[\0-\x02]", "a PostgreSQL dump", _EXPORT),
    (rb"TAPE\0", "a SQL Server backup", _EXPORT),
    (rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{3}\0.{4}\0\0", "a dBase table", _EXPORT),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _EXPORT),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"ORC[\0-\x08\x0b-\x1f]", "an ORC file", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"RD[XAB][23]\n|X\n\0\0\0", "an R data file", _EXPORT),
    (rb"\$FL[23]@|<stata_dta>|\0{12}\xc2\xea\x81\x60", "an SPSS, Stata or SAS file", _EXPORT),
    (rb"%PDF", "a PDF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF.{4}WEBP", "an image", _EXPORT),
    (rb"\x7fELF|MZ\x90\0", "a program", _EXPORT),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb".{257}ustar(?:\0|  \0)", "a tar archive", _UNPACK),
)
_PACKAGES = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
    "DataModel": "a Power BI report",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def check_signature(data: bytes) -> None:
    """Refuse a file whose first bytes say what it is."""
    for signature, kind, fix in _KINDS:
        if re.match(signature, data[:300], re.DOTALL):
            raise PaxcastError(f"It is {kind}, which paxcast does not read as a file. {fix}")


def check_package(members: list[str]) -> None:
    """Refuse a zip that is some program's document."""
    for member in _PACKAGES.keys() & members:
        raise PaxcastError(f"It is {_PACKAGES[member]}, which paxcast does not read. {_EXPORT}")


def check_is_text(data: bytes) -> None:
    """Refuse bytes that no code page could make text of. Random bytes are 8% control characters."""
    head = data[:4096].rstrip(b"\0")
    if len(_CONTROL.findall(head)) + head.count(0) > 2 + len(head) / 50:
        raise PaxcastError(f"It is a binary file of a kind that paxcast does not know, not text. {_EXPORT}")
