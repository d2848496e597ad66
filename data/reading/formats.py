"""From a file of any format, known by its first bytes, to a table. Parquet, JSON and frames are read here."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from paxcast.data import limits, progress
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import files
from paxcast.data.reading.delimited import read_delimited
from paxcast.data.reading.staging import WIDE, as_part, chunk_rows, stage, stage_frame
from paxcast.data.reading.table import Table, table_of
from paxcast.data.reading.workbooks import read_workbook
from paxcast.data.settings import InputSettings
from paxcast.data.store.database import Database

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    db: Database, source: bytes | Path | pd.DataFrame, settings: InputSettings, recalled: InputSettings
) -> Table:
    """Stage a table in `db`. `recalled` has the sheet and encoding of the dataset's earlier files."""
    if isinstance(source, pd.DataFrame):
        return _frame(db, source)
    with files.temporary_folder() as folder:
        file = files.written(folder, [source]) if isinstance(source, bytes) else source
        file = files.unpacked(file, settings.sheet or recalled.sheet, folder)
        if (start := files.read_bytes(file, 4)) == b"PAR1":
            return _parquet(db, file)
        if start in _WORKBOOKS:
            return read_workbook(db, file, settings.sheet, recalled.sheet)
        file, code_page = files.in_utf8(file, settings.encoding or recalled.encoding, folder)
        opening = b"".join(files.read_bytes(file, 200).split())
        if opening.startswith((b"<?xml", b"<!", b"<html", b"%PDF")):
            raise PaxcastError("It is a web page or a document, not a table. Export it as CSV or xlsx.")
        is_json = opening.startswith((b'{"', b"[{", b"[]"))
        table = _json(db, file) if is_json else read_delimited(db, file, folder)
    table.encoding = code_page
    return table


def _frame(db: Database, frame: pd.DataFrame) -> Table:
    frame = _numbered(frame, 1)
    header, frame.columns = [*frame.columns], pd.RangeIndex(frame.shape[1])
    return table_of(header, stage_frame(db, frame))


def _numbered(frame: pd.DataFrame, first: int) -> pd.DataFrame:
    """Number a frame's rows. An index that has a name or holds dates becomes a column."""
    has_index = isinstance(frame.index, pd.DatetimeIndex) or any(frame.index.names)
    frame = frame.reset_index(allow_duplicates=True) if has_index else frame.copy(deep=False)
    frame.index = pd.RangeIndex(first, first + len(frame))
    return frame


def _parquet(db: Database, file: Path) -> Table:
    header: list[Any] = []

    def parts() -> Iterator[pa.Table]:
        # By default Arrow reads a whole row group at once, which may be all of the file.
        with _refusing_damage(), pa.OSFile(os.fsencode(file)) as stream:
            # In nanoseconds, Spark's INT96 timestamps wrap round after the year 2262.
            options = {"buffer_size": files.BLOCK_BYTES, "coerce_int96_timestamp_unit": "us"}
            for frame in _frames(pq.ParquetFile(stream, pre_buffer=False, **options)):
                header[:] = frame.columns
                yield as_part(frame)

    cells = stage(db, parts())
    return table_of(header, cells)


def _frames(file: pq.ParquetFile) -> Iterator[pd.DataFrame]:
    schema, rows, done = file.schema_arrow, file.metadata.num_rows, 0
    limits.enforce(rows, limits.ROWS, "rows")
    unpacked = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
    limits.enforce(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
    # Whole numbers would become floats in those chunks in which one is missing.
    types: dict[Any, Any] = {
        type_: pd.ArrowDtype(type_) for type_ in schema.types if pa.types.is_integer(type_)
    }
    types |= dict.fromkeys((pa.string(), pa.large_string()), pd.StringDtype("pyarrow"))
    # pandas stores an evenly spaced index as a note about the whole file, and not as a column.
    notes = (schema.pandas_metadata or {}).get("index_columns", ())
    spaced = next((note for note in notes if isinstance(note, dict) and note["name"]), None)
    # pandas knows BigQuery's types, such as `dbdate`, only with a library of Google's. Arrow's own will do.
    metadata = {
        key: re.sub(rb'("numpy_type": ?)"db\w+"', rb'\1"object"', text)
        for key, text in (schema.metadata or {}).items()
    }
    with progress.step("Rows read", rows) as advance:
        for batch in file.iter_batches(chunk_rows(len(schema))) if rows else [file.read()]:
            frame = batch.replace_schema_metadata(metadata).to_pandas(
                types_mapper=types.get if len(schema) <= WIDE else None, date_as_object=False
            )
            if spaced:
                whole = pd.RangeIndex(spaced["start"], spaced["stop"], spaced["step"], name=spaced["name"])
                frame.index = whole[done : done + len(frame)] if len(whole) == rows else frame.index
            yield _numbered(frame, done + 1)
            advance(done := done + len(frame))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    # The description of the columns is JSON, which nothing has checked.
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise PaxcastError(f"It is damaged or half written ({error}). Send it again.") from None


def _json(db: Database, file: Path) -> Table:
    """Read an object from each line, or else one document, which is held whole."""
    with file.open(encoding="utf-8") as text:
        lines = ((number, line) for number, line in enumerate(text, 1) if line.strip())
        start = [*islice(lines, 2)]
        records: Iterable[tuple[int, Any]]
        if len(start) == 2 and re.fullmatch(r"\s*{.*}\s*", start[0][1]):
            records = ((number, _parsed(line, number)) for number, line in chain(start, lines))
        else:
            records = enumerate(_records(_parsed(file.read_text("utf-8"), 1)), 1)
        names: dict[str, None] = {}
        try:
            cells = stage(db, _json_parts(iter(records), names))
        except RecursionError:
            raise _too_deep() from None
    return table_of([*names], cells)


def _parsed(text: str, line: int) -> Any:
    try:
        return json.loads(text.rstrip())
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise PaxcastError(
            f"Line {line + getattr(error, 'lineno', 1) - 1} is not whole JSON, so it is damaged or half "
            "written. Send it again."
        ) from None


def _too_deep() -> PaxcastError:
    return PaxcastError("Its JSON is nested too deeply to be a table. Write one flat object per row.")


def _records(document: Any) -> list[Any]:
    """Find the rows in a list, in an object's only list, or in its list for each column."""
    if not isinstance(document, dict):
        return document or [None]
    lists = [part for part in document.values() if part and isinstance(part, list)]
    if len(lists) == len(document) > 1 and len(set(map(len, lists))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*lists, strict=True)]
    return lists[0] if len(lists) == 1 else [document]


def _json_parts(records: Iterator[tuple[int, Any]], names: dict[str, None]) -> Iterator[pa.Table]:
    """A key may first appear in any record, so the cells are listed, and `names` grows meanwhile."""
    while chunk := dict(islice(records, chunk_rows(5 * len(names)) if names else 1)):
        if not all(isinstance(record, dict) for record in chunk.values()):
            raise PaxcastError("It holds no JSON records. Write one object per row.")
        names |= dict.fromkeys(chain.from_iterable(chunk.values()))
        yield as_part(pd.DataFrame([*chunk.values()], [*chunk], [*names], dtype=object), listed=True)
