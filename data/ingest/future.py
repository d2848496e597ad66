"""Keeping days that have not come out of the actuals."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

from paxcast.data.ingest.receipt import counted
from paxcast.data.store.database import Database


def today(timezone: str | None) -> date:
    """Return the date in the dataset's zone, or else on this machine."""
    return datetime.now(ZoneInfo(timezone)).date() if timezone else date.today()


def withdraw_actuals(db: Database, dataset: str) -> list[str]:
    """Withdraw the stored actuals that are dated after the day on which they came, and say so.

    Version 0.1.0 stored such rows. They are found by the times on record, so a wrong clock withdraws
    nothing, and they stay in `actuals_history`.
    """
    # Files are stamped in UTC, and the local date may be a day ahead of that.
    early = (
        "SELECT batch, file, ingested_at::DATE FROM batches "
        "WHERE dataset = ? AND last_day > ingested_at::DATE + 1 ORDER BY batch"
    )
    notices = []
    for batch, file, came in db.execute(early, [dataset]).fetchall():
        values = {"batch": batch, "came": came}
        future = "SET replaced_by = batch WHERE batch = $batch AND ds > $came AND replaced_by IS NULL"
        db.execute(f"UPDATE readings_versions {future}", values)
        count = db.execute(f"UPDATE actuals_versions {future}", values).fetchall()[0][0]
        db.execute(
            "UPDATE batches SET last_day = CASE WHEN content = 'bookings' THEN $came ELSE "
            "(SELECT max(ds) FROM actuals_versions WHERE batch = $batch AND ds <= $came) END "
            "WHERE batch = $batch",
            values,
        )
        notices.append(
            f"{file} came on {came} with values for later days. Withdrew {counted(count, 'such actual')}; "
            "they stay on record in `actuals_history`. Send those days again once they have passed."
        )
    return notices
