"""Writing rows to a database table in one transaction, in place of any that were written before."""

import io
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import sqlalchemy as sa

from paxcast.data.errors import PaxcastError
from paxcast.flows.connectors.database import connected
from paxcast.flows.connectors.remote import Deadline, Remote

_ROWS_AN_INSERT = 10_000
_PARTITION = ("cutoff", "period")
"""Rows that agree in these columns are replaced together. A table with neither is replaced whole."""
_SHORT_TEXT = {"dataset": 40, "period": 10, "unique_id": 255}
"""Some databases cannot compare or index text of unlimited length."""


def replace_rows(remote: Remote, name: str, file: Path, dataset: str, series: Sequence[str]) -> None:
    """Write a Parquet file's rows under a dataset's name. If `series` are named, others are untouched."""

    def write(deadline: Deadline) -> None:
        with pyarrow.parquet.ParquetFile(file) as rows, connected(remote, deadline, writing=True) as db:
            table = _prepared(db, name, rows.schema_arrow)
            keys = [key for key in _PARTITION if key in table.c]
            delete = table.delete().where(table.c.dataset == dataset)
            if series:
                delete = delete.where(table.c.unique_id.in_(series))
            for partition in rows.read(keys).group_by(keys).aggregate([]).to_pylist() if keys else [{}]:
                db.execute(delete.filter_by(**partition))
            for batch in rows.iter_batches(_ROWS_AN_INSERT):
                deadline.check()
                _insert(db, table, _storable(batch, dataset))
            deadline.check()
            db.commit()

    remote.call(write)


def _prepared(db: sa.Connection, name: str, fields: pa.Schema) -> sa.Table:
    """Make the table, or add the columns that it lacks."""
    schema = None
    if "." in name and db.dialect.name != "sqlite":
        schema, _, name = name.partition(".")
    columns = [_column(field) for field in [pa.field("dataset", pa.string()), *fields]]
    table = sa.Table(name, sa.MetaData(), *columns, schema=schema)
    if db.dialect.name == "postgresql":
        # Two writers at once would each miss the other's rows, and so leave both. Readers do not wait.
        db.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtext(name))))
    inspector = sa.inspect(db)
    if not inspector.has_table(name, schema):
        table.create(db)
        return table
    present = {column["name"].lower() for column in inspector.get_columns(name, schema)}
    # Later releases and options add quantiles and figures, but a table's first columns say what it is.
    if lacking := [column for column in ["dataset", *fields.names[:4]] if column not in present]:
        raise PaxcastError(
            f"the table {name!r} has no column {lacking[0]!r}, so it holds something else and was left "
            "alone. Choose another name with --table (setting `table`)"
        )
    for column in columns:
        if column.name not in present:
            definition = sa.schema.CreateColumn(column).compile(db)
            quoted = db.dialect.identifier_preparer.format_table(table)
            db.exec_driver_sql(f"ALTER TABLE {quoted} ADD {definition}")
    return table


def _column(field: pa.Field) -> sa.Column[Any]:
    kinds: dict[Any, sa.types.TypeEngine[Any]] = {
        pa.types.is_boolean: sa.Boolean(),
        pa.types.is_integer: sa.BigInteger(),
        pa.types.is_floating: sa.Double(),
        pa.types.is_date: sa.Date(),
        pa.types.is_timestamp: sa.DateTime(),
    }
    text = sa.Unicode(_SHORT_TEXT[field.name]) if field.name in _SHORT_TEXT else sa.UnicodeText()
    kind = next((kind for matches, kind in kinds.items() if matches(field.type)), text)
    return sa.Column(field.name, kind, index=field.name == "cutoff")


def _storable(batch: pa.RecordBatch, dataset: str) -> pa.Table:
    """Not every database has NaN or infinity, so they become NULL."""
    columns = [
        pc.if_else(pc.is_finite(column), column.cast(pa.float64()), None)
        if pa.types.is_floating(column.type)
        else column
        for column in batch.columns
    ]
    return pa.table([pa.repeat(dataset, len(batch)), *columns], ["dataset", *batch.schema.names])


def _insert(db: sa.Connection, table: sa.Table, rows: pa.Table) -> None:
    """psycopg2 binds values too slowly for a large fleet's night, so it gets them as the data of a COPY."""
    if db.dialect.driver != "psycopg2":
        db.execute(table.insert(), rows.to_pylist())
        return
    names, text = db.dialect.identifier_preparer, io.BytesIO()
    pyarrow.csv.write_csv(rows, text, pyarrow.csv.WriteOptions(include_header=False))
    text.seek(0)
    target = f"{names.format_table(table)} ({', '.join(map(names.quote, rows.column_names))})"
    # SQLAlchemy doubles each % for a statement with parameters, which this is not.
    statement = f"COPY {target.replace('%%', '%')} FROM STDIN (FORMAT csv, ENCODING 'UTF8')"
    with closing(db.connection.cursor()) as cursor:
        cursor.copy_expert(statement, text)
