"""Saving the result of a query as a Parquet file, which is then ingested like any other."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet
import sqlalchemy as sa

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.flows.connectors.database import connected
from paxcast.flows.connectors.remote import Deadline, Remote
from paxcast.flows.connectors.settings import SINCE

_ROWS_A_FETCH = 50_000


def save_query(remote: Remote, query: str, since: date, file: Path) -> str | None:
    """Run a query, with `:since` bound to that day. Return a digest of its rows, if it has any."""
    table = remote.call(lambda deadline: _fetch(remote, _statement(query, since), deadline))
    if not len(table):
        return None
    pyarrow.parquet.write_table(table, file)
    digest = hashlib.sha256(file.read_bytes()).hexdigest()
    # Bytes that were ever ingested before are skipped, but a value may be changed and later changed back.
    stamp = {"pulled": datetime.now(UTC).isoformat()}
    pyarrow.parquet.write_table(table.replace_schema_metadata(stamp), file)
    return digest


def _statement(query: str, since: date) -> sa.TextClause:
    """Escape every other colon, which SQLAlchemy would take for a parameter even within quotes."""
    pieces = [piece.replace(":", r"\:") for piece in SINCE.split(query.strip().rstrip(";"))]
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
    return pa.table([_joined(column) for column in chunks], names)


def _array(values: Sequence[Any]) -> pa.Array:
    """Keep plain numbers, texts and days. All else becomes text, as it would in an export."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({str}, {bool}, {date}):
        return pa.array(values, pa.float64() if float in kinds else None)
    # Whole decimals may be ids with more digits than a float holds.
    if kinds == {Decimal} and all(value is None or abs(float(value)) < limits.VALUE for value in values):
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    # As text, a timestamp keeps its own offset, and so its day.
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _joined(chunks: list[pa.Array]) -> pa.ChunkedArray:
    """SQLite's columns have no fixed type, and a chunk may hold only nulls, so chunks may differ."""
    kinds = {chunk.type for chunk in chunks} - {pa.null()}
    if len(kinds) == 1:
        [kind] = kinds
    else:
        kind = pa.float64() if kinds == {pa.int64(), pa.float64()} else pa.string()
    return pa.chunked_array([chunk.cast(kind) for chunk in chunks], kind)
