"""The report: one HTML page that works offline."""

from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.store.database import Database
from paxcast.monitoring.report import wording
from paxcast.monitoring.report.compact import script_json
from paxcast.monitoring.report.drawings import drawings, fleet_evidence
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.fleet import FleetScores
from paxcast.monitoring.report.incidents import gather, read_alarms
from paxcast.monitoring.report.outlook import Outlook
from paxcast.monitoring.report.plans import plan_report
from paxcast.monitoring.report.records import WEEK, Records
from paxcast.monitoring.report.roster import FULL, LIKELY, STATES, roster, roster_columns
from paxcast.monitoring.report.verdict import data_age, is_stale, judge, last_actuals
from paxcast.monitoring.report.work import work_done

_DATA_BYTES = 8_000_000
"""The list and the charts together. It leaves the page well under 10 MB."""
_MOST_LISTED = 50_000
"""More would leave no room for the charts."""
_UNITS = {"demand": "Demand a day", "bookings": "Guests a day", "price": "Price"}


def write_report(path: Path, db: Database, dataset: str, facts: Facts) -> str:
    """Write the page of one dataset, and return its one-sentence verdict. `db` is only read."""
    _check_series(facts)
    records = Records.of(db, dataset, facts)
    alarms, scores = read_alarms(records), FleetScores.read(records)
    incidents, table = gather(records, alarms, facts.panel.kind), roster(records, facts, alarms)
    work = work_done(records)
    verdict = judge(facts, incidents, work, scores, alarming=int((table["state"] < FULL).sum()))
    page = (
        _templates()
        .get_template("page.html")
        .render(
            dataset=dataset,
            facts=facts,
            records=records,
            verdict=verdict,
            last_actuals=last_actuals(facts),
            age=data_age(facts),
            stale=is_stale(facts),
            accuracy=scores.overall,
            lately=scores.issued_since(records.last - WEEK),
            incidents=incidents,
            work=work,
            plans=plan_report(records, facts),
            filling=int((table["full"] >= LIKELY).sum()),
            data=_data(records, facts, table, alarms, scores),
        )
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8", errors="replace")
    return verdict.sentence


def _check_series(facts: Facts) -> None:
    ids = facts.issued.ids.tolist()
    for name in sorted(set(facts.series) - set(ids)):
        close = get_close_matches(name, ids, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else "The report's list shows every id."
        raise PaxcastError(f"There is no forecast of a series {name!r} to draw. {hint}")


def _data(
    records: Records, facts: Facts, table: pd.DataFrame, alarms: pd.DataFrame, scores: FleetScores
) -> dict[str, Any]:
    """Return everything that the page's scripts draw."""
    outlook, rows = Outlook(facts), table["row"].to_numpy()
    kept = (np.arange(len(table)) < _MOST_LISTED) | table.index.isin(facts.series)
    listed = {row: at for at, row in enumerate(rows[kept].tolist())}
    # A series that the reader can step down to joins the list.
    network = outlook.of_network(records.drawn, lambda row: listed.setdefault(row, len(listed)))
    table = table.iloc[np.argsort(rows)[list(listed)]]
    data = {
        "first": records.drawn,
        "cutoff": records.last,
        "horizon": len(facts.issued.distribution.leads),
        "written": to_day(facts.today),
        "unit": _UNITS[facts.panel.kind],
        "fromZero": facts.panel.kind != "price",
        "errorName": "sMAPE" if facts.error_target == "smape" else "MASE",
        "command": facts.command,
        "states": STATES,
        "opening": table.index.get_loc(facts.series[0]) if facts.series else 0,
        "overview": fleet_evidence(records, alarms),
        "outlook": network,
        "fleet": scores.charts(),
        "series": roster_columns(table, facts.panel.kind),
    }
    room = _DATA_BYTES - len(script_json(data).encode())
    return data | {"drawings": drawings(records, facts, table, alarms, outlook, room)}


def _templates() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    said = (wording.day, wording.count, wording.listing, wording.against_naive, script_json)
    templates.filters |= {function.__name__: function for function in said}
    return templates
