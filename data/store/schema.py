"""The tables of a workspace's database, and the steps that bring an older one up to date."""

FORMAT_VERSION = 4

# Format 2's closures did not say which of a night's alarms they ended, but it listed the open ones as JSON.
_NAME_CLOSED_ALARMS = """
    CREATE OR REPLACE TABLE closures AS
    WITH listed AS (
        SELECT dataset, unnest(json_extract(head, '$.incidents[*]')) AS alarm FROM heads
        UNION ALL SELECT dataset, alarm::JSON FROM doubts WHERE opened
    ), still_open AS (
        SELECT max(a.rowid) AS place FROM alarms a JOIN listed USING (dataset)
        WHERE a.cutoff = DATE '1970-01-01' + (alarm ->> 'cutoff')::INTEGER AND message = (alarm ->> 'message')
        GROUP BY dataset, cutoff, unique_id, message
    ), ended AS (
        SELECT *, row_number() OVER (PARTITION BY dataset, unique_id, kind, cutoff ORDER BY rowid) AS nth
        FROM alarms WHERE rowid NOT IN (FROM still_open)
    )
    SELECT a.dataset, coalesce(c.cutoff, a.cutoff) AS cutoff, a.unique_id, a.kind, a.cutoff AS opened,
           detector, message
    FROM ended a LEFT JOIN (
        SELECT *, row_number() OVER (PARTITION BY dataset, unique_id, kind, opened ORDER BY rowid) AS nth
        FROM closures
    ) c ON (a.dataset, a.unique_id, a.kind, a.cutoff, a.nth)
           IS NOT DISTINCT FROM (c.dataset, c.unique_id, c.kind, c.opened, c.nth)
"""

# Files and nights are stamped in UTC, and the local date may be a day ahead of that.
_EARLY_FILES = "SELECT *, ingested_at::DATE AS came FROM batches WHERE last_day > ingested_at::DATE + 1"
WITHDRAW_FUTURE = (
    # The nights have files too, so the journal asks for the rest: see flows/workspace/upgrade.py.
    f"""
    INSERT INTO journal
    SELECT dataset, (SELECT coalesce(max(entry), 0) FROM journal) + row_number() OVER (), 'upgrade',
           to_json(coalesce(list(file ORDER BY file) FILTER (file IS NOT NULL), [])), NULL
    FROM (
        SELECT dataset, file FROM ({_EARLY_FILES})
        UNION SELECT dataset, NULL FROM nights WHERE cutoff > ran_at::DATE + 1
    ) GROUP BY dataset
    """,
    *(
        f"UPDATE {name}_versions v SET replaced_by = v.batch FROM ({_EARLY_FILES}) early "
        "WHERE v.batch = early.batch AND ds > came AND replaced_by IS NULL"
        for name in ("readings", "actuals")
    ),
    f"""
    UPDATE batches b SET last_day = if(
        b.content = 'bookings', came,
        (SELECT max(ds) FROM actuals_versions v WHERE v.batch = b.batch AND ds <= came)
    ) FROM ({_EARLY_FILES}) early WHERE b.batch = early.batch
    """,
)
"""Version 0.1.0 took values for coming days as actuals. They are found by the times on record, so a wrong
clock withdraws nothing, and they stay in `actuals_history`."""

MIGRATIONS: dict[int, tuple[str, ...]] = {
    1: (
        "DROP VIEW bookings",
        "CREATE OR REPLACE TABLE bookings_versions AS SELECT * EXCLUDE (batch, replaced_by), "
        "NULL::INTEGER AS nights, NULL::DOUBLE AS rooms, NULL::DOUBLE AS revenue, batch, replaced_by "
        "FROM bookings_versions",
        "CREATE VIEW bookings AS SELECT * EXCLUDE (batch, replaced_by) FROM bookings_versions "
        "WHERE replaced_by IS NULL",
        "CREATE TABLE watermarks (dataset VARCHAR, source VARCHAR, item VARCHAR, mark VARCHAR)",
        "CREATE TABLE plans_versions (dataset VARCHAR, unique_id VARCHAR, start_date DATE, end_date DATE, "
        "plan VARCHAR, amount DOUBLE, note VARCHAR, known_on DATE, withdrawn_on DATE, received_at TIMESTAMP, "
        "batch INTEGER, replaced_by INTEGER)",
        "CREATE VIEW plans AS SELECT dataset, unique_id, start_date, end_date, plan, amount, note, known_on, "
        "withdrawn_on, received_at FROM plans_versions WHERE replaced_by IS NULL",
        "CREATE VIEW plans_history AS SELECT v.* EXCLUDE (batch, replaced_by), came.file, "
        "went.ingested_at AS known_until FROM plans_versions v JOIN batches came ON came.batch = v.batch "
        "LEFT JOIN batches went ON went.batch = v.replaced_by",
        "CREATE TABLE acknowledgements (dataset VARCHAR, cutoff DATE, unique_id VARCHAR, kind VARCHAR, "
        "detector VARCHAR, opened DATE, expected_until DATE, reason VARCHAR)",
        "ALTER TABLE nights ADD COLUMN batch INTEGER",
        "CREATE TABLE daily_capacities_versions (dataset VARCHAR, unique_id VARCHAR, ds DATE, "
        "capacity DOUBLE, batch INTEGER, replaced_by INTEGER)",
        "CREATE VIEW daily_capacities AS SELECT dataset, unique_id, ds, capacity "
        "FROM daily_capacities_versions WHERE replaced_by IS NULL",
        "CREATE TABLE overrides (dataset VARCHAR, unique_id VARCHAR, cutoff DATE, ds DATE, lead SMALLINT, "
        "y FLOAT, forecast FLOAT, model_forecast FLOAT)",
        "CREATE TABLE groups_versions (dataset VARCHAR, unique_id VARCHAR, group_name VARCHAR, "
        "batch INTEGER, replaced_by INTEGER)",
        "CREATE VIEW groups AS SELECT dataset, unique_id, group_name FROM groups_versions "
        "WHERE replaced_by IS NULL",
    ),
    2: (
        _NAME_CLOSED_ALARMS,
        "CREATE OR REPLACE TABLE acknowledgements AS SELECT k.*, a.message FROM acknowledgements k LEFT JOIN "
        "alarms a ON (a.dataset, a.unique_id, a.kind, a.detector, a.cutoff) IS NOT DISTINCT FROM "
        "(k.dataset, k.unique_id, k.kind, k.detector, k.opened) ORDER BY k.rowid",
        "CREATE TABLE pending_alarms AS SELECT dataset, alarm FROM doubts WHERE NOT opened",
        "DROP TABLE doubts",
        "ALTER TABLE models ADD COLUMN files INTEGER",
        *WITHDRAW_FUTURE,
    ),
    3: (
        "CREATE TABLE kept_rows (dataset VARCHAR, batch INTEGER, circumstances VARCHAR, parquet BLOB)",
        "CREATE TABLE undone (dataset VARCHAR, batch INTEGER, file VARCHAR, sha256 VARCHAR, "
        "ingested_at TIMESTAMP, undone_at TIMESTAMP)",
        "CREATE TABLE renames (dataset VARCHAR, old VARCHAR, new VARCHAR, dropped VARCHAR, batch INTEGER)",
        "CREATE TABLE erased (dataset VARCHAR, pseudonym VARCHAR)",
        "CREATE TABLE withdrawn_nights (dataset VARCHAR, cutoff DATE, issue INTEGER, model_version INTEGER, "
        "ran_at TIMESTAMP, withdrawn_at TIMESTAMP, reason VARCHAR)",
        "CREATE TABLE by_hand (dataset VARCHAR, cutoff DATE, work VARCHAR)",
        "ALTER TABLE nights ADD COLUMN corrected INTEGER",
        "ALTER TABLE nights ADD COLUMN renames INTEGER",
        "ALTER TABLE models ADD COLUMN withdrawn BOOLEAN",
        # Earlier versions kept files for good. See flows/workspace/raw_files.py.
        "INSERT INTO watermarks SELECT DISTINCT dataset, 'retention', 'upgraded', epoch(now()) FROM batches",
        "CREATE TABLE leaderboard (dataset VARCHAR, cutoff DATE, model VARCHAR, leads VARCHAR, mae DOUBLE, "
        "relative_mae DOUBLE, weight DOUBLE, days SMALLINT, warm_up_days SMALLINT, share_forecast DOUBLE, "
        "coverage DOUBLE)",
    ),
}
"""The statements that turn format N into N + 1, by N. After a release, every change here needs an entry."""

_DAY = {"unique_id": "VARCHAR", "ds": "DATE"}

VERSIONED: dict[str, dict[str, str]] = {
    "actuals": _DAY | {"y": "DOUBLE"},
    "readings": _DAY | {"moment": "TIMESTAMP", "y": "DOUBLE"},
    "bookings": _DAY
    | {
        "booked_on": "DATE",
        "cancelled_on": "DATE",
        "no_show": "BOOLEAN",
        "guests": "DOUBLE",
        "price": "DOUBLE",
        "booking_id": "VARCHAR",
        "nights": "INTEGER",
        "rooms": "DOUBLE",
        "revenue": "DOUBLE",
    },
    "snapshots": _DAY | {"as_of": "DATE", "guests": "DOUBLE", "bookings": "DOUBLE"},
    "groups": {"unique_id": "VARCHAR", "group_name": "VARCHAR"},
    "known_ahead": _DAY | {"name": "VARCHAR", "value": "DOUBLE"},
    "outside_forecasts": _DAY | {"cutoff": "DATE", "model": "VARCHAR", "forecast": "DOUBLE"},
    "capacities": {"unique_id": "VARCHAR", "capacity": "DOUBLE"},
    "daily_capacities": _DAY | {"capacity": "DOUBLE"},
    "events": {"ds": "DATE", "event": "VARCHAR"},
    "plans": {
        "unique_id": "VARCHAR",
        "start_date": "DATE",
        "end_date": "DATE",
        "plan": "VARCHAR",
        "amount": "DOUBLE",
        "note": "VARCHAR",
        "known_on": "DATE",
        "withdrawn_on": "DATE",
        "received_at": "TIMESTAMP",
    },
}
"""Input that a later file may correct. NAME_versions holds every row ever given, with the `batch` that
brought it and the one it was `replaced_by`; the view NAME shows the rows in force."""

PERCENTS = tuple(range(5, 100, 5))
QUANTILE_COLUMNS = tuple(f"q{percent:02d}" for percent in PERCENTS)

NIGHTLY_TABLES: dict[str, dict[str, str]] = {
    "scores": {
        "unique_id": "VARCHAR",
        "cutoff": "DATE",
        "ds": "DATE",
        "lead": "SMALLINT",
        "y": "FLOAT",
        "q05": "FLOAT",
        "q50": "FLOAT",
        "q95": "FLOAT",
        "crps": "FLOAT",
        "naive_error": "FLOAT",
        "pit": "FLOAT",
    },
    "overrides": {
        "unique_id": "VARCHAR",
        "cutoff": "DATE",
        "ds": "DATE",
        "lead": "SMALLINT",
        "y": "FLOAT",
        "forecast": "FLOAT",
        "model_forecast": "FLOAT",
    },
    "leaderboard": {
        "cutoff": "DATE",
        "model": "VARCHAR",
        "leads": "VARCHAR",
        "mae": "DOUBLE",
        "relative_mae": "DOUBLE",
        "weight": "DOUBLE",
        "days": "SMALLINT",
        "warm_up_days": "SMALLINT",
        "share_forecast": "DOUBLE",
        "coverage": "DOUBLE",
    },
    "evidence": {"cutoff": "DATE", "unique_id": "VARCHAR", "log_capital": "FLOAT", "log_threshold": "FLOAT"},
    "alarms": {
        "cutoff": "DATE",
        "scope": "VARCHAR",
        "unique_id": "VARCHAR",
        "kind": "VARCHAR",
        "detector": "VARCHAR",
        "evidence": "DOUBLE",
        "message": "VARCHAR",
        "since": "DATE",
        "size": "DOUBLE",
    },
    "closures": {
        "cutoff": "DATE",
        "unique_id": "VARCHAR",
        "kind": "VARCHAR",
        "opened": "DATE",
        "detector": "VARCHAR",
        "message": "VARCHAR",
    },
    "acknowledgements": {
        "cutoff": "DATE",
        "unique_id": "VARCHAR",
        "kind": "VARCHAR",
        "detector": "VARCHAR",
        "opened": "DATE",
        "expected_until": "DATE",
        "reason": "VARCHAR",
        "message": "VARCHAR",
    },
    "actions": {
        "cutoff": "DATE",
        "unique_id": "VARCHAR",
        "action": "VARCHAR",
        "reason": "VARCHAR",
        "outcome": "VARCHAR",
        "loss_before": "DOUBLE",
        "loss_after": "DOUBLE",
        "trial_days": "SMALLINT",
        "fits": "INTEGER",
        "model_version": "INTEGER",
    },
    "predicted_errors": {
        "unique_id": "VARCHAR",
        "cutoff": "DATE",
        "model": "VARCHAR",
        "predicted_smape": "FLOAT",
        "sd": "FLOAT",
        "low": "FLOAT",
        "high": "FLOAT",
    },
    "realised_errors": {
        "unique_id": "VARCHAR",
        "cutoff": "DATE",
        "model": "VARCHAR",
        "predicted_smape": "FLOAT",
        "smape": "FLOAT",
    },
}
"""What a night writes and users export. A row about the whole fleet has a null `unique_id`."""

_BOOKKEEPING: dict[str, dict[str, str]] = {
    # One row a dataset: which file holds its state, and what `status` says without opening that.
    "heads": {"head": "VARCHAR"},
    "nights": {
        "cutoff": "DATE",
        "model_version": "INTEGER",
        "ran_at": "TIMESTAMP",
        "batch": "INTEGER",
        # A later file, whose corrections it was run again with.
        "corrected": "INTEGER",
        # How many of the `renames` its forecasts have.
        "renames": "INTEGER",
    },
    "withdrawn_nights": {
        "cutoff": "DATE",
        "issue": "INTEGER",
        "model_version": "INTEGER",
        "ran_at": "TIMESTAMP",
        "withdrawn_at": "TIMESTAMP",
        "reason": "VARCHAR",
    },
    # The flows that people ran after a night, to be repeated if it is run again.
    "by_hand": {"cutoff": "DATE", "work": "VARCHAR"},
    "models": {
        "role": "VARCHAR",
        "version": "INTEGER",
        "cutoff": "DATE",
        "promoted": "BOOLEAN",
        "reason": "VARCHAR",
        "token": "VARCHAR",
        # One for each shard, and 0 once retention has deleted them. Format 2 did not count them.
        "files": "INTEGER",
        "withdrawn": "BOOLEAN",
    },
    # How far each source has been read: a query's last day, or the version of each of its files.
    "watermarks": {"source": "VARCHAR", "item": "VARCHAR", "mark": "VARCHAR"},
    # What is still owed to the world outside the database.
    "journal": {"entry": "BIGINT", "target": "VARCHAR", "payload": "VARCHAR", "error": "VARCHAR"},
    # Faults of files, which wait for a run to open their incident.
    "pending_alarms": {"alarm": "VARCHAR"},
}

TABLES: dict[str, dict[str, str]] = {
    "batches": {
        "batch": "INTEGER",
        "file": "VARCHAR",
        "sha256": "VARCHAR",
        "content": "VARCHAR",
        "layout": "VARCHAR",
        "ingested_at": "TIMESTAMP",
        "rows": "BIGINT",
        "last_day": "DATE",
        "known_through": "DATE",
    },
    "rejected": {"file": "VARCHAR", "row": "BIGINT", "reason": "VARCHAR", "batch": "INTEGER"},
    # See data/ingest/kept_rows.py.
    "kept_rows": {"batch": "INTEGER", "circumstances": "VARCHAR", "parquet": "BLOB"},
    "undone": {
        "batch": "INTEGER",
        "file": "VARCHAR",
        "sha256": "VARCHAR",
        "ingested_at": "TIMESTAMP",
        "undone_at": "TIMESTAMP",
    },
    # See data/store/names.py.
    "renames": {"old": "VARCHAR", "new": "VARCHAR", "dropped": "VARCHAR", "batch": "INTEGER"},
    "erased": {"pseudonym": "VARCHAR"},
    **{
        f"{name}_versions": columns | {"batch": "INTEGER", "replaced_by": "INTEGER"}
        for name, columns in VERSIONED.items()
    },
    **NIGHTLY_TABLES,
    **_BOOKKEEPING,
}
"""Every table's columns, which follow a first column `dataset`."""

_ACTUALS_HISTORY = """
    CREATE VIEW actuals_history AS
    SELECT v.dataset, v.unique_id, v.ds, v.y, came.file, came.known_through,
           came.ingested_at AS known_from, went.ingested_at AS known_until
    FROM actuals_versions v
    JOIN batches came ON came.batch = v.batch
    LEFT JOIN batches went ON went.batch = v.replaced_by
"""
_PLANS_HISTORY = """
    CREATE VIEW plans_history AS
    SELECT v.* EXCLUDE (batch, replaced_by), came.file, went.ingested_at AS known_until
    FROM plans_versions v
    JOIN batches came ON came.batch = v.batch
    LEFT JOIN batches went ON went.batch = v.replaced_by
"""


def statements() -> list[str]:
    """List the statements that make an empty database of the present format."""
    made = [f"CREATE TABLE format AS SELECT {FORMAT_VERSION} AS version"]
    for name, columns in TABLES.items():
        typed = ", ".join(f'"{column}" {type_}' for column, type_ in columns.items())
        made.append(f"CREATE TABLE {name} (dataset VARCHAR, {typed})")
    made += [
        f"CREATE VIEW {name} AS SELECT dataset, {', '.join(columns)} "
        f"FROM {name}_versions WHERE replaced_by IS NULL"
        for name, columns in VERSIONED.items()
    ]
    return [*made, _ACTUALS_HISTORY, _PLANS_HISTORY]
