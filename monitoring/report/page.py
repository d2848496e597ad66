"""The report: one HTML page that works offline."""

import re
from collections.abc import Sequence
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.store.database import Database
from paxcast.monitoring.baselines import IN_WORDS
from paxcast.monitoring.incidents import stale_days
from paxcast.monitoring.report import series
from paxcast.monitoring.report.coming import days_before
from paxcast.monitoring.report.facts import Facts, Records
from paxcast.monitoring.report.formatting import against_naive, count, day, listing, script_json
from paxcast.monitoring.report.incidents import group_incidents, work_done
from paxcast.monitoring.report.models import ModelTable
from paxcast.monitoring.report.outlook import Outlook
from paxcast.monitoring.report.scores import FleetScores, plan_report
from paxcast.monitoring.report.verdict import Verdict, judge

_DATA_BYTES = 8_000_000
"""The most bytes for the list and the charts together. It leaves the page well under 10 MB."""
_MOST_LISTED = 50_000
"""The most series in the list. More would leave no room for the charts."""

TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters |= {each.__name__: each for each in (day, count, listing, against_naive, script_json)}


def write_report(path: Path, db: Database, dataset: str, facts: Facts) -> str:
    """Write the page of one dataset, and return its one-sentence verdict. `db` is only read."""
    _check_series(facts)
    records, outlook = Records(db, dataset, facts), Outlook(facts)
    groups, work, scores = group_incidents(records), work_done(records), FleetScores.read(records)
    table, verdict = series.series_list(records, outlook), judge(records, groups, work, scores)
    page = TEMPLATES.get_template("page.html").render(
        records=records,
        words=records.words,
        verdict=verdict,
        scores=scores,
        groups=groups,
        work=work,
        models=ModelTable.read(records),
        baselines=IN_WORDS | {"seasonal_naive": f"last {records.words['season']}"},
        plans=plan_report(records),
        filling=int((table["full"] >= series.LIKELY).sum()),
        averages=outlook.averages,
        data=_data(records, table, scores, outlook),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8", errors="replace")
    return verdict.sentence


def is_current(page: Path, today: date, files: int) -> bool:
    """Tell whether a page was written on this day, after this many files, and shows no failure."""
    mark = f'<div id="failures" data-day="{today}" data-files="{files}">'
    return page.exists() and mark.encode() in page.read_bytes()


def with_failures(page: str, failures: Sequence[str]) -> str:
    """Put what has failed since a page was written at its top, in place of any verdict that all is well.

    This needs no database and no forecasts, either of which may be what failed.
    """
    verdict = Verdict("act", "Part of the nightly job has failed.", "Mend the cause, and run it again.")
    parts: Any = TEMPLATES.get_template("parts.html").module
    page = re.sub(
        r'<section class="lead well">.*?</section>', lambda _: parts.lead(verdict), page, flags=re.S
    )
    return re.sub(r'<div id="failures".*?</div>', lambda _: parts.failure_list(failures), page, flags=re.S)


def _check_series(facts: Facts) -> None:
    ids = facts.issued.ids.tolist()
    for name in sorted(set(facts.series) - set(ids)):
        close = get_close_matches(name, ids, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else "The report's list shows every id."
        raise PaxcastError(f"There is no forecast of a series {name!r} to draw. {hint}")


def _data(records: Records, table: pd.DataFrame, scores: FleetScores, outlook: Outlook) -> dict[str, Any]:
    """Return everything that the page's scripts draw."""
    rows, facts, panel = table["row"].to_numpy(), records.facts, records.facts.panel
    measure = panel.measure or ("price" if panel.kind == "price" else "demand")
    kept = (np.arange(len(table)) < _MOST_LISTED) | table.index.isin(facts.series)
    listed = {row: at for at, row in enumerate(rows[kept].tolist())}
    # A series that the reader can step down to joins the list.
    network = outlook.of_network(records.drawn, lambda row: listed.setdefault(row, len(listed)))
    table = table.iloc[np.argsort(rows)[list(listed)]]
    data = {
        "first": records.drawn,
        "cutoff": records.last,
        "horizon": len(facts.issued.distribution.leads),
        "steps": {"length": round(records.frequency.days), "zero": records.frequency.first_day(0)}
        | records.words,
        "daysBefore": days_before(len(facts.issued.distribution.leads)).tolist(),
        "written": to_day(facts.today),
        "staleOn": records.last_day + stale_days(records.frequency),
        "measure": measure.replace("-", " ").capitalize(),
        "fromZero": not outlook.averages,
        "errorName": "sMAPE" if facts.error_target == "smape" else "MASE",
        "command": facts.command,
        "states": series.STATES,
        "opening": table.index.get_loc(facts.series[0]) if facts.series else 0,
        "overview": series.fleet_evidence(records),
        "outlook": network,
        "fleet": scores.charts(),
        "series": series.list_columns(table, panel.kind),
    }
    room = _DATA_BYTES - len(script_json(data).encode())
    return data | {"drawings": series.drawings(records, table, outlook, room)}
