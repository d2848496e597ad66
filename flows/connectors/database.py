"""Databases through SQLAlchemy: saving a query's rows as a file, and writing a table's rows."""

import hashlib
import io
import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import sqlalchemy as sa

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.flows.connectors.remote import Deadline, Remote
from paxcast.flows.settings.connectors import split_at_since

_CONNECT_SECONDS = 30
"""The time allowed for connecting. PostgreSQL's driver would wait minutes for a machine that is off."""
_ROWS_A_FETCH = 50_000
_ROWS_AN_INSERT = 10_000
_PARTITION = ("cutoff", "period")
"""Rows that agree in these columns are replaced together. A table with neither is replaced whole."""
_SHORT_TEXT = {"dataset": 40, "period": 10, "unique_id": 255}
"""The lengths of the key columns. Some databases cannot compare or index text of unlimited length."""


@contextmanager
def connected(remote: Remote, deadline: Deadline, writing: bool) -> Iterator[sa.Connection]:
    """Open a connection, which rolls back what is not committed. The deadline cancels its statement."""
    url = _url(remote, writing)
    backend, options = url.get_backend_name(), dict(remote.options)
    if url.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in url.query:
        options.setdefault("connect_timeout", _CONNECT_SECONDS)
    try:
        engine = sa.create_engine(url, connect_args=options, poolclass=sa.NullPool, hide_parameters=True)
    except sa.exc.NoSuchModuleError:
        raise PaxcastError(
            f"neither SQLAlchemy nor fsspec knows {remote.scheme}://. Check it, or install its driver"
        ) from None
    with engine.connect() as connection:
        if backend == "postgresql":
            connection.execution_options(postgresql_readonly=not writing)
        elif backend == "sqlite":
            # Python's driver would not begin a transaction for CREATE or ALTER.
            connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "PRAGMA query_only = ON")
        watchdog = threading.Timer(deadline.left or 0, _cancel, [connection.connection.dbapi_connection])
        watchdog.daemon = True
        if deadline.at is not None:
            watchdog.start()
        try:
            yield connection
        finally:
            watchdog.cancel()


def _url(remote: Remote, writing: bool) -> sa.URL:
    try:
        url = sa.make_url(remote.url)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # The rest of a password with a bare @ in it would be taken for the host, and quoted in errors.
    if url is None or "@" in (url.host or ""):
        raise PaxcastError("it is not a valid address. Give a password with signs in it as ${NAME}")
    if url.drivername in ("postgres", "postgresql"):
        # Which of the two drivers is the default depends on SQLAlchemy's version.
        return url.set(drivername="postgresql+psycopg" if find_spec("psycopg") else "postgresql+psycopg2")
    if url.get_backend_name() == "sqlite" and "uri" not in url.query:
        if url.database in (None, "", ":memory:"):
            raise PaxcastError("it names no file. Write it with three slashes, as in sqlite:///sales.db")
        file = remote.folder / url.database
        if not (writing or file.is_file()):
            raise FileNotFoundError
        return url.set(database=str(file))
    return url


def _cancel(connection: object) -> None:
    """Cancel the running statement, if the driver has a way to."""
    for name in ("cancel", "interrupt"):
        with suppress(Exception):
            getattr(connection, name)()


def save_query(remote: Remote, query: str, since: date, file: Path) -> str | None:
    """Run a query, with `:since` bound to that day. Return a digest of its rows, if it has any."""
    table = remote.call(lambda deadline: _fetch(remote, _statement(query, since), deadline))
    if not len(table):
        return None
    pyarrow.parquet.write_table(table, file)
    digest = hashlib.sha256(file.read_bytes()).hexdigest()
    # Each pull is a new look at the database, even where an earlier one gave the same bytes.
    stamp = {"pulled": datetime.now(UTC).isoformat()}
    pyarrow.parquet.write_table(table.replace_schema_metadata(stamp), file)
    return digest


def _statement(query: str, since: date) -> sa.TextClause:
    """Bind `:since`, and escape all other colons, which SQLAlchemy takes for parameters even in quotes."""
    pieces = [piece.replace(":", r"\:") for piece in split_at_since(query.strip().rstrip(";"))]
    bound = [sa.bindparam("since", since, sa.Date())] if len(pieces) > 1 else []
    return sa.text(":since ".join(pieces)).bindparams(*bound)


def _fetch(remote: Remote, statement: sa.TextClause, deadline: Deadline) -> pa.Table:
    with connected(remote, deadline, writing=False) as connection:
        result = connection.execute(statement, execution_options={"stream_results": True})
        if not result.returns_rows:
            raise PaxcastError("the query returns no table. Write a SELECT")
        names = list(result.keys())
        if twice := [name for name in names if names.count(name) > 1]:
            raise PaxcastError(f"the query has two columns called {twice[0]!r}. Rename one with AS")
        chunks: list[list[pa.Array]] = [[] for _ in names]
        count = 0
        for rows in result.partitions(_ROWS_A_FETCH):
            deadline.check()
            count += len(rows)
            limits.enforce(count, limits.ROWS, "rows", "Add them up by day in the query.")
            for column, values in zip(chunks, zip(*rows, strict=True), strict=True):
                column.append(_array(values))
    return pa.table([_of_one_type(column) for column in chunks], names)


def _array(values: Sequence[Any]) -> pa.Array:
    """Make an Arrow array of plain numbers, texts or days. All else becomes text, as in an export."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({str}, {bool}, {date}):
        return pa.array(values, pa.float64() if float in kinds else None)
    # Whole decimals may be ids with more digits than a float holds.
    if kinds == {Decimal} and all(value is None or abs(float(value)) < limits.VALUE for value in values):
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    # As text, a timestamp keeps its own offset, and so its day.
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


def _text(value: object) -> str:
    """Write a value as text. psycopg2 gives `bytea` as a view of memory, which would print its address."""
    return f"\\x{value.hex()}" if isinstance(value, memoryview) else str(value)


def _of_one_type(chunks: list[pa.Array]) -> pa.ChunkedArray:
    """Give a column's chunks one type. SQLite's columns have none, and a chunk may hold only nulls."""
    kinds = {chunk.type for chunk in chunks} - {pa.null()}
    if len(kinds) == 1:
        [kind] = kinds
    else:
        kind = pa.float64() if kinds == {pa.int64(), pa.float64()} else pa.string()
    return pa.chunked_array([chunk.cast(kind) for chunk in chunks], kind)


def replace_rows(remote: Remote, name: str, file: Path, dataset: str, series: Sequence[str]) -> None:
    """Write a Parquet file's rows under a dataset's name. If `series` are named, others are untouched."""

    def write(deadline: Deadline) -> None:
        with pyarrow.parquet.ParquetFile(file) as rows, connected(remote, deadline, writing=True) as db:
            table = _ensure_table(db, name, rows.schema_arrow)
            _ensure_replica_identity(db, table)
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


def delete_rows(remote: Remote, name: str, dataset: str, cutoff: date | None) -> None:
    """Delete a dataset's rows of one night, or of all, if the table exists."""

    def delete(deadline: Deadline) -> None:
        with connected(remote, deadline, writing=True) as db:
            schema, own = _schema_and_name(db, name)
            if sa.inspect(db).has_table(own, schema):
                table = sa.table(own, sa.column("dataset"), sa.column("cutoff", sa.Date()), schema=schema)
                db.execute(table.delete().filter_by(dataset=dataset, **{"cutoff": cutoff} if cutoff else {}))
                db.commit()

    remote.call(delete)


def _schema_and_name(db: sa.Connection, name: str) -> tuple[str | None, str]:
    schema, dot, own = name.partition(".")
    return (schema, own) if dot and db.dialect.name != "sqlite" else (None, name)


def _ensure_table(db: sa.Connection, name: str, fields: pa.Schema) -> sa.Table:
    """Make the table, or add the columns that it lacks."""
    schema, name = _schema_and_name(db, name)
    columns = [_column(field) for field in [pa.field("dataset", pa.string()), *fields]]
    table = sa.Table(name, sa.MetaData(), *columns, schema=schema)
    if db.dialect.name == "postgresql":
        # Two writers at once would each miss the other's rows, and so leave both. Readers do not wait.
        db.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtext(name))))
    inspector = sa.inspect(db)
    if not inspector.has_table(name, schema):
        if "cutoff" in table.c:
            # A table that was renamed keeps its index's name, so each needs a name of its own.
            sa.Index(f"ix_cutoff_{secrets.token_hex(8)}", table.c.cutoff)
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


def _ensure_replica_identity(db: sa.Connection, table: sa.Table) -> None:
    """Let rows be deleted from a table that PostgreSQL replicates, which needs a way to identify them."""
    lacks_one = sa.text("""
        SELECT 1 FROM pg_class JOIN pg_publication_tables
            ON tablename = relname AND relnamespace = CAST(quote_ident(schemaname) AS regnamespace)
        WHERE oid = to_regclass(concat_ws('.', quote_ident(:schema), quote_ident(:name)))
          AND relreplident = 'd'
          AND NOT EXISTS (SELECT 1 FROM pg_index WHERE indrelid = oid AND indisprimary)
    """)
    if db.dialect.name == "postgresql" and db.scalar(lacks_one, {"schema": table.schema, "name": table.name}):
        quoted = db.dialect.identifier_preparer.format_table(table)
        db.exec_driver_sql(f"ALTER TABLE {quoted} REPLICA IDENTITY FULL")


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
    return sa.Column(field.name, kind)


def _storable(batch: pa.RecordBatch, dataset: str) -> pa.Table:
    """Add the column `dataset`, and turn NaN and infinity, which not every database has, into NULL."""
    columns = [
        pc.if_else(pc.is_finite(column), column.cast(pa.float64()), None)
        if pa.types.is_floating(column.type)
        else column
        for column in batch.columns
    ]
    return pa.table([pa.repeat(dataset, len(batch)), *columns], ["dataset", *batch.schema.names])


def _insert(db: sa.Connection, table: sa.Table, rows: pa.Table) -> None:
    """Insert rows. psycopg2 gets them by COPY, since it binds values too slowly for a large fleet."""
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
