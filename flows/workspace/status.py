"""How a workspace stands, for a person or a monitor. It reads the database and loads no model."""

import json
from dataclasses import replace
from datetime import date
from typing import Any

from paxcast.data.days import to_date
from paxcast.data.store.database import Busy, Database, HeldOpen
from paxcast.flows.workspace.checkpoint import Checkpoint
from paxcast.flows.workspace.home import Dataset, Home
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.report.freshness import STALE_DAYS

_PATIENCE_SECONDS = 2


def status(home: Home, name: str | None = None) -> dict[str, Any]:
    """Describe each dataset in plain values, with dates as ISO text.

    While the database is busy, `busy` says who has it, and the rest is as the last run left it.
    """
    datasets: dict[str, Any] = {}
    busy = None
    for store in (home.store, home.snapshot):
        try:
            with replace(store, patience=_PATIENCE_SECONDS).read() as db:
                datasets = {dataset.name: _describe(db, dataset) for dataset in home.datasets(name)}
            break
        except Busy as error:
            busy = busy or error
            if not home.snapshot.path.exists():
                break
    healthy = bool(datasets) and all(each["ok"] for each in datasets.values())
    return {
        "home": str(home.folder),
        "ok": healthy and not isinstance(busy, HeldOpen),
        "busy": busy
        and (str(busy) if isinstance(busy, HeldOpen) else "A paxcast command is using the database."),
        "next_runs": [time.isoformat() for time in home.configuration.schedule.next_times()],
        "datasets": datasets,
    }


def open_incidents(db: Database, dataset: Dataset, checkpoint: Checkpoint | None) -> list[Alarm]:
    """List the incidents of the nights and of files, the fleet's first."""
    rows = db.execute(f"SELECT alarm FROM doubts WHERE dataset = '{dataset.name}' AND opened").fetchall()
    incidents = [
        *(Alarm(**json.loads(text)) for (text,) in rows),
        *(checkpoint.incidents if checkpoint else []),
    ]
    return sorted(incidents, key=lambda alarm: (alarm.scope, alarm.kind, -alarm.cutoff))


def _describe(db: Database, dataset: Dataset) -> dict[str, Any]:
    def ask(columns: str, table: str, rest: str = "") -> list[Any]:
        # Binding a parameter makes DuckDB import pandas, which is slow. The name is a checked word.
        return db.execute(f"SELECT {columns} FROM {table} WHERE dataset = '{dataset.name}' {rest}").fetchall()

    checkpoint = next((Checkpoint.model_validate_json(text) for (text,) in ask("head", "heads")), None)
    [(last_actual,)] = ask("arg_max(known_through, batch)", "batches")
    [(nights, ran_at)] = ask("count(*), max(ran_at)", "nights")
    incidents = open_incidents(db, dataset, checkpoint)
    marks = ask("unique_id, kind, detector, opened, reason", "acknowledgements", "ORDER BY rowid")
    reasons = {tuple(mark[:-1]): mark[-1] for mark in marks}
    seen = [reasons.get((a.unique_id, a.kind, a.detector, to_date(a.cutoff))) for a in incidents]
    undelivered = ask("target, count(*), max(error)", "journal", "GROUP BY target ORDER BY target")
    age = (date.today() - to_date(checkpoint.cutoff)).days if checkpoint else None
    stale = age is None or age >= STALE_DAYS
    return {
        "ok": not (stale or None in seen or any(error for *_, error in undelivered)),
        "stale": stale,
        "kind": dataset.settings.kind,
        "horizon": dataset.settings.horizon,
        "last_actual": last_actual and last_actual.isoformat(),
        "cutoff": checkpoint and to_date(checkpoint.cutoff).isoformat(),
        "age_days": age,
        "ran_at": ran_at and f"{ran_at.isoformat(timespec='seconds')}Z",
        "nights": nights,
        "series": checkpoint.series if checkpoint else 0,
        "model_version": checkpoint and checkpoint.version,
        "error_predictor": checkpoint and checkpoint.error_predictor,
        "rejected_rows": ask("count(*)", "rejected")[0][0],
        "incidents": [
            {
                "opened": to_date(alarm.cutoff).isoformat(),
                "scope": alarm.scope,
                "unique_id": alarm.unique_id,
                "kind": alarm.kind,
                "message": alarm.message,
                "acknowledged": reason is not None,
                "reason": reason,
            }
            for alarm, reason in zip(incidents, seen, strict=True)
        ],
        "waiting": checkpoint.waiting if checkpoint else [],
        "undelivered": {target: {"entries": count, "error": error} for target, count, error in undelivered},
        "forecasts": str(dataset.latest_forecasts) if dataset.latest_forecasts.exists() else None,
        "report": str(dataset.latest_report) if dataset.latest_report.exists() else None,
    }
