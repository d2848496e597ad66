"""Handing over a table that comes in parts: as Parquet, CSV, xlsx or a pandas frame."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.files import replacing
from paxcast.flows.settings.dataset import DatasetSettings

_SHEET_ROWS = 1_048_575


def check_format(path: Path) -> None:
    """Refuse a file whose name does not end in a format that can be written."""
    if path.suffix.lower() not in (".parquet", ".csv", ".xlsx"):
        raise PaxcastError(f"Cannot write {path.name}. End the name in .parquet, .csv or .xlsx.")


def write_table(parts: Iterable[pa.Table], path: Path) -> int:
    """Write at least one part in the format that the file's name ends in, and return the number of rows."""
    check_format(path)
    write = {".parquet": _parquet, ".csv": _csv, ".xlsx": _xlsx}[path.suffix.lower()]
    rest = iter(parts)
    first, rows = next(rest), 0

    def counting() -> Iterator[pa.Table]:
        nonlocal rows
        for part in itertools.chain([first], rest):
            rows += len(part)
            yield part

    with replacing(path) as draft:
        write(counting(), first.schema, draft)
    return rows


def frame_of(parts: Sequence[pa.Table]) -> pd.DataFrame:
    """Join the parts of a table into a frame whose dates are timestamps."""
    frame: pd.DataFrame = pa.concat_tables(parts).to_pandas(
        date_as_object=False, coerce_temporal_nanoseconds=True
    )
    return frame


def with_origin(
    forecasts: pd.DataFrame, settings: DatasetSettings, events: Mapping[int, str]
) -> pd.DataFrame:
    """Note in a frame's `attrs` how its history is read and which days are special, for `paxcast.plot`."""
    keys = {"kind", "frequency", "aggregation", "country", "countries", "input"}
    forecasts.attrs["paxcast"] = {
        "settings": settings.model_dump(mode="json", include=keys, exclude_defaults=True),
        "events": {str(to_date(day)): name for day, name in events.items()},
    }
    return forecasts


def _parquet(parts: Iterable[pa.Table], schema: pa.Schema, path: Path) -> None:
    # Forecasts hardly ever repeat, so trying a dictionary on them costs time and gains nothing.
    repeating = [column.name for column in schema if not pa.types.is_floating(column.type)]
    with pyarrow.parquet.ParquetWriter(
        path, schema, use_dictionary=repeating, write_statistics=repeating
    ) as writer:
        for part in parts:
            writer.write_table(part)


def _csv(parts: Iterable[pa.Table], schema: pa.Schema, path: Path) -> None:
    """Write CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for part in parts:
            columns = [
                pc.replace_substring_regex(column, r"^([=+\-@\t\r])", r"'\1")
                if pa.types.is_string(column.type)
                else column
                for column in part.columns
            ]
            writer.write_table(pa.table(columns, schema=schema))


def _xlsx(parts: Iterable[pa.Table], schema: pa.Schema, path: Path) -> None:
    import xlsxwriter

    held = []
    for part in parts:
        held.append(part)
        if sum(map(len, held)) > _SHEET_ROWS:
            raise PaxcastError(
                f"A sheet holds at most {_SHEET_ROWS:,} rows. Choose fewer with --cutoff or --series, "
                "or export to .parquet or .csv."
            )
    as_text = {"strings_to_formulas": False, "strings_to_urls": False}
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", **as_text}
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet()
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(schema) - 1, 12)
        sheet.write_row(0, 0, schema.names, book.add_format({"bold": True}))
        rows = (row for part in held for batch in part.to_batches(10_000) for row in batch.to_pylist())
        for number, row in enumerate(rows, 1):
            cells = [None if isinstance(v, float) and not math.isfinite(v) else v for v in row.values()]
            sheet.write_row(number, 0, cells)
