"""Which series the stored plans cover, where they name a group or a pattern."""

from collections.abc import Collection

import pyarrow as pa

from paxcast.data.plans import may_be_several, series_named, unknown_capacities
from paxcast.data.store.database import Database
from paxcast.data.store.names import read_renames


def covered_by(db: Database, dataset: str, names: Collection[str]) -> dict[str, list[str]]:
    """Return the series with actuals that each name stands for."""
    if not names:
        return {}
    known = db.execute("SELECT DISTINCT unique_id FROM actuals WHERE dataset = ?", [dataset]).fetchall()
    ids, groups = {name for (name,) in known}, _groups(db, dataset)
    return {name: series_named(name, ids, groups) for name in names}


def stray_capacities(db: Database, dataset: str, names: Collection[str]) -> str | None:
    """Say which of these capacities fit no series that the dataset has or once had, if it has any."""
    tables = " UNION ".join(
        f"SELECT DISTINCT unique_id FROM {table} WHERE dataset = $dataset"
        for table in ("actuals", "bookings", "snapshots")
    )
    ids = {name for (name,) in db.execute(tables, {"dataset": dataset}).fetchall()} if names else set()
    former = {rename.old for rename in read_renames(db, dataset)}
    return unknown_capacities({*names} - former, ids, _groups(db, dataset)) if ids else None


def wide_plans(db: Database, dataset: str) -> dict[str, list[str]]:
    """Return the series of each group and pattern that a plan names."""
    query = "SELECT DISTINCT unique_id FROM plans WHERE dataset = ? AND unique_id IS NOT NULL"
    names = [name for (name,) in db.execute(query, [dataset]).fetchall()]
    groups = _groups(db, dataset) if names else {}
    return covered_by(db, dataset, [name for name in names if may_be_several(name, groups)])


def plans_by_series(db: Database, dataset: str) -> str:
    """Return a subquery of `plans` in which a group or a pattern has a row for each of its series."""
    pairs = [(name, each) for name, series in wide_plans(db, dataset).items() for each in series]
    columns = [pa.array([pair[at] for pair in pairs], pa.string()) for at in (0, 1)]
    db.register("covered", pa.table(columns, ["unique_id", "series"]))
    return (
        "(SELECT p.* REPLACE (coalesce(series, p.unique_id) AS unique_id) "
        "FROM plans p LEFT JOIN covered USING (unique_id))"
    )


def _groups(db: Database, dataset: str) -> dict[str, list[str]]:
    query = "SELECT group_name, list(unique_id) FROM groups WHERE dataset = ? GROUP BY ALL"
    return dict(db.execute(query, [dataset]).fetchall())
