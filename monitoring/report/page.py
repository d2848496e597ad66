"""The report: one HTML page that works offline."""

from html import escape
from pathlib import Path

from paxcast.data.days import to_date
from paxcast.data.store import Database
from paxcast.monitoring.report.facts import Facts


def write_report(path: Path, db: Database, dataset: str, facts: Facts) -> str:
    """Write the page of one dataset, and return its one-sentence verdict. `db` is only read."""
    verdict = f"Forecasts of {len(facts.issued.ids):,} series were issued on {to_date(facts.issued.cutoff)}."
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"<!doctype html><title>{escape(dataset)}</title><h1>{verdict}</h1>", encoding="utf-8")
    return verdict
