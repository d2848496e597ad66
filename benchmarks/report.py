"""What a nightly report costs for a large fleet, on simulated series with made-up scores."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from paxcast.data.days import to_date
from paxcast.data.panel import Panel, panel_of
from paxcast.data.simulator import simulated_fleet
from paxcast.data.store.database import Database, Store
from paxcast.models.distribution import NORMAL, Distribution
from paxcast.models.forecasters.registry import standard_pool
from paxcast.models.issuing.issued import Issued
from paxcast.models.issuing.issuer import COMBINATION
from paxcast.models.leads import tracked_leads
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.page import write_report

DATASET = "fleet"


def flat_forecasts(panel: Panel, horizon: int) -> Issued:
    """Forecast the last four weeks' mean, with a spread of a fifth."""
    series, leads = len(panel.ids), np.arange(1, horizon + 1)
    point = np.repeat(np.nanmean(panel.y[:, -28:], axis=1)[:, None], horizon, axis=1)
    spread = Distribution(leads, point, np.full(point.shape, 0.2), leads[:1], NORMAL[None])
    chosen, notes = np.zeros(point.shape, dtype=np.uint8), np.full(series, None)
    return Issued(panel.cutoff, 1, [COMBINATION], spread, panel.ids, chosen, notes, np.full(series, np.nan))


def fill(db: Database, issued: Issued, nights: int) -> None:
    """Write as many rows as that many nights would, in the same order."""
    horizon = len(issued.distribution.leads)
    db.execute("CREATE TEMP TABLE ids AS SELECT unnest(?) AS id", [issued.ids.tolist()])
    db.execute("CREATE TEMP TABLE leads AS SELECT unnest(?) AS lead", [tracked_leads(horizon).tolist()])
    db.execute("CREATE TEMP TABLE models AS SELECT unnest(?) AS model", [[*standard_pool(), COMBINATION]])
    rows = {
        "scores": "id, $day - lead, $day, lead, 400 * random(), 20, 200, 380, 60, 120 * random(), random() "
        "FROM ids, leads",
        "evidence": "$day, id, 3 * random(), 7.5 FROM ids",
        "predicted_errors": "id, $day, model, 0.1 + random() / 9, 0.02, 0.05, 0.3 FROM ids, models",
    }
    for cutoff in range(issued.cutoff - nights + 1, issued.cutoff + 1):
        for table, select in rows.items():
            db.execute(f"INSERT INTO {table} SELECT '{DATASET}', {select}", {"day": to_date(cutoff)})


def shock(db: Database, cutoff: int) -> None:
    """Raise a drift alarm for the fleet and for every series with evidence at `cutoff`."""
    db.execute(
        f"""
        INSERT INTO alarms
        SELECT '{DATASET}', $day, if(id IS NULL, 'fleet', 'series'), id, 'drift', 'tail-cusum', 8,
               'Demand has been 60% below the expected level.', $day - 3, -0.6
        FROM (SELECT unique_id AS id FROM evidence WHERE cutoff = $day UNION SELECT NULL)
        """,
        {"day": to_date(cutoff)},
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=18_000)
    parser.add_argument("--nights", type=int, default=130)
    options = parser.parse_args()
    panel = panel_of(simulated_fleet(options.series, 200, seed=0))
    facts = Facts(panel, flat_forecasts(panel, 90), to_date(panel.cutoff + 1))
    print("| Night | CPU seconds | MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        store, page = Store(Path(folder)).create(), Path(folder) / "report.html"

        def measure(night: str) -> None:
            began = time.process_time()
            with store.read() as db:
                write_report(page, db, DATASET, facts)
            print(f"| {night} | {time.process_time() - began:.1f} | {page.stat().st_size / 1e6:.1f} |")

        with store.transaction() as db:
            fill(db, facts.issued, options.nights)
        measure("Quiet")
        with store.transaction() as db:
            shock(db, panel.cutoff)
        measure("Every series in alarm")


if __name__ == "__main__":
    main()
