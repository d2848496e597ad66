"""Storing which series belong to which group, and reading that back."""

import pandas as pd

from paxcast.data.ingest.receipt import counted
from paxcast.data.ingest.versions import Ledger
from paxcast.data.reading.cells import listed
from paxcast.data.store.database import Database


def store_groups(ledger: Ledger, rows: pd.DataFrame) -> list[str]:
    """Store a file of groups, and return what its sender should be told.

    A file restates the groups that it names, so a series can move, and files of lines and of regions coexist.
    A group whose only row has no series is thereby emptied.
    """
    ledger.stage("groups", rows[["unique_id", "group_name"]].drop_duplicates())
    restated = (
        f"SELECT rowid FROM {ledger.in_force('groups')} WHERE group_name IN (SELECT group_name FROM incoming)"
    )
    ledger.merge("groups", restated)
    notices = [f"The dataset now has {counted(len(read_groups(ledger.db, ledger.dataset)), 'group')}."]
    known = {
        name for (name,) in ledger.ask("SELECT DISTINCT unique_id FROM actuals WHERE dataset = $dataset")
    }
    if known and (unknown := sorted(set(rows["unique_id"].dropna()) - known)):
        notices.append(
            f"There are no actuals of {listed(unknown, 5)}, so its groups' totals lack them for now. "
            f"The dataset's series are named like {min(known)!r}."
        )
    return notices


def read_groups(db: Database, dataset: str) -> dict[str, list[str]]:
    """Return the series of each group."""
    query = (
        "SELECT group_name, list(unique_id ORDER BY unique_id) FROM groups "
        "WHERE dataset = ? AND unique_id IS NOT NULL GROUP BY ALL ORDER BY ALL"
    )
    return dict(db.execute(query, [dataset]).fetchall())
