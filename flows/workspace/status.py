"""How a workspace stands, for a person or a monitor. It reads the database and loads no model."""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

from paxcast.data.days import to_date
from paxcast.data.store.database import SNAPSHOT, Busy, Database, HeldOpen
from paxcast.flows.workspace.checkpoint import read_checkpoint
from paxcast.flows.workspace.home import Dataset, Home
from paxcast.flows.workspace.inventory import Inventory
from paxcast.monitoring.incidents import Health, read_incidents

_PATIENCE_SECONDS = 2
_ALARM_FIELDS = ("scope", "unique_id", "kind", "detector", "message")


def status(home: Home, name: str | None = None) -> dict[str, Any]:
    """Describe each dataset in plain values, with dates as ISO text.

    While the database is busy, `busy` says who has it, and the rest is as the last run left it.
    """
    datasets: dict[str, Any] = {}
    busy = None
    for source in (home, replace(home, database=SNAPSHOT)):
        try:
            with replace(source.store, patience=_PATIENCE_SECONDS).read() as db:
                datasets = {each.name: _describe(db, each, live=not busy) for each in source.datasets(name)}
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


def failures(dataset: Dataset, live: bool = True) -> list[str]:
    """Say what has gone wrong outside the data and is not yet mended: the last run, a delivery, or a file.

    The files are set only against the `live` database, because the snapshot may be behind them.
    """
    errors = dataset.select("DISTINCT target, error", "journal", "AND error IS NOT NULL ORDER BY ALL")
    found = [
        f"Not delivered ({target}), and the next run will try again. {error}." for target, error in errors
    ]
    with suppress(FileNotFoundError):
        found.insert(0, dataset.failure_file.read_text(encoding="utf-8"))
    faults = Inventory.take(dataset).faults() if live else []
    return found + [fault for fault in faults if not any(fault in failure for failure in found)]


def _describe(db: Database, dataset: Dataset, live: bool) -> dict[str, Any]:
    checkpoint = read_checkpoint(dataset)
    [(last_actual,)] = dataset.select("arg_max(known_through, batch)", "batches")
    [(nights, ran_at)] = dataset.select("count(*), max(ran_at)", "nights")
    incidents = sorted(
        read_incidents(db, dataset.name), key=lambda i: (i.alarm.scope, i.alarm.kind, -i.alarm.cutoff)
    )
    undelivered = dataset.select("target, count(*), max(error)", "journal", "GROUP BY target ORDER BY target")
    age = (date.today() - to_date(checkpoint.cutoff)).days if checkpoint else None
    health = Health(age, incidents, failures(dataset, live), dataset.settings.step)
    return {
        "ok": health.ok,
        "stale": health.stale,
        "failures": health.failures,
        "missing_files": [str(file) for file in Inventory.take(dataset).missing] if live else [],
        "kind": dataset.settings.kind,
        "frequency": dataset.settings.frequency,
        "horizon": dataset.settings.horizon,
        "last_actual": last_actual and last_actual.isoformat(),
        "cutoff": checkpoint and to_date(checkpoint.cutoff).isoformat(),
        "age_days": age,
        "ran_at": ran_at and f"{ran_at.isoformat(timespec='seconds')}Z",
        "nights": nights,
        "series": checkpoint.series if checkpoint else 0,
        "model_version": checkpoint and checkpoint.version,
        "error_predictor": checkpoint and checkpoint.error_predictor,
        "rejected_rows": dataset.select("count(*)", "rejected")[0][0],
        "incidents": [
            {
                "opened": to_date(incident.alarm.cutoff).isoformat(),
                **{name: getattr(incident.alarm, name) for name in _ALARM_FIELDS},
                "acknowledged": incident.reason is not None,
                "reason": incident.reason,
            }
            for incident in incidents
        ],
        "waiting": checkpoint.waiting if checkpoint else [],
        "undelivered": {target: {"entries": count, "error": error} for target, count, error in undelivered},
        "forecasts": str(dataset.latest_forecasts) if dataset.latest_forecasts.exists() else None,
        "report": str(dataset.latest_report) if dataset.latest_report.exists() else None,
    }
