"""What totals, means and explanations cost for a large fleet, on simulated series with made-up forecasts."""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.processes import paxcast
from benchmarks.report import flat_forecasts
from paxcast import Workspace
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_date
from paxcast.data.frames import panel_of
from paxcast.data.simulator import simulated_fleet
from paxcast.flows.night.direct import forecast_directly
from paxcast.flows.night.first_fit import prepare_fleet
from paxcast.flows.night.outcome import Outcome
from paxcast.flows.night.state import State
from paxcast.flows.night.steps import Night
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.storage import files
from paxcast.flows.storage.home import Home
from paxcast.models.issuing.effects import effects_of
from paxcast.models.issuing.issued import Issued
from paxcast.models.issuing.issuer import Champion
from paxcast.models.issuing.mean import mean_of
from paxcast.models.issuing.pool import Pool
from paxcast.models.leads import tracked_leads
from paxcast.models.settled import Settled
from paxcast.models.totals.past_errors import PastErrors
from paxcast.models.totals.reconciliation import reconciled
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.outlook import Outlook

HORIZON, DRAWN, GROUPS = 90, 400, 10


def past_errors(series: int, cutoff: int) -> PastErrors:
    """Fill the whole ring with made-up errors."""
    memory, rng, leads = PastErrors(), np.random.default_rng(0), tracked_leads(HORIZON)
    y, point = np.full(series, 100.0), np.full((series, len(leads)), 90.0)
    for day in range(cutoff - 730, cutoff):
        pit = rng.random(point.shape, dtype=np.float32)
        memory.update(Settled(day, leads, y, point, point, point[..., None], point[..., None], pit, pit))
    return memory


def nightly_work(series: int, with_mint: bool = False) -> tuple[Issued, dict[str, float]]:
    """Return a night's forecasts, and the CPU seconds of each thing that totals add to it."""
    panel = panel_of(simulated_fleet(series, 400, seed=0), calendar=Calendar("GB"))
    pool = Pool.create(["structural"]).fit(panel.take(np.arange(20)), HORIZON, 0)
    issued, memory, seconds = flat_forecasts(panel, HORIZON), past_errors(series, panel.cutoff), {}

    def timed(name: str, work: Callable[[], object]):
        began = time.process_time()
        result = work()
        seconds[name] = time.process_time() - began
        return result

    def outlook() -> None:
        page = Outlook(
            Facts(panel, issued, to_date(panel.cutoff), before=replace(issued, cutoff=panel.cutoff - 1))
        )
        page.of_network(panel.cutoff - 90, np.arange(series))
        page.of_series(np.arange(min(DRAWN, series)))

    dependence = timed(
        "Estimating the dependence, weekly", lambda: memory.dependence(series, panel.cutoff, 0)
    )
    effects = timed("The effects", lambda: effects_of(pool, panel, np.empty(0), issued.distribution))
    issued = replace(issued, dependence=dependence, effects=effects)
    parts = [issued.only(ids).distribution for ids in np.array_split(panel.ids, series // 2000 + 1)]
    timed("The published mean", lambda: [mean_of(part) for part in parts])
    timed("The report's totals and reasons", outlook)
    if with_mint:
        groups = {str(at): list(ids) for at, ids in enumerate(np.array_split(panel.ids, GROUPS))}
        settings = DatasetSettings(horizon=HORIZON, aggregation={"reconciliation": "mint"})
        state = State.create(panel, Champion(1, pool, panel.cutoff, np.zeros(series, int)), settings)
        errors = np.random.default_rng(0).normal(0, 10, state.residuals.errors.shape).astype(np.float32)

        def reconcile(cutoff: int) -> None:
            night = Night(state, known[cutoff], settings, Outcome(cutoff))
            reconciled(issued.distribution, errors, forecast_directly(night, prepare_fleet))

        known = {day: replace(panel.until(day), groups=groups) for day in (panel.cutoff - 1, panel.cutoff)}
        timed(f"With `mint`: the first fit of the whole and {GROUPS} groups", lambda: reconcile(min(known)))
        timed("With `mint`: forecasting them and reconciling", lambda: reconcile(max(known)))
    return issued, seconds


def workspace_with(issued: Issued, folder: Path) -> None:
    """Store a night and its last month of actuals, without the first fit that would take minutes."""
    Workspace.create(folder, horizon=HORIZON).ingest(simulated_fleet(len(issued.ids), 31, seed=0))
    dataset = Home.open(folder).dataset()
    files.save(issued, dataset.issued_file(issued.cutoff))
    with dataset.home.store.transaction() as db:
        row = [dataset.name, to_date(issued.cutoff), datetime.now(UTC).replace(tzinfo=None)]
        db.execute("INSERT INTO nights (dataset, cutoff, model_version, ran_at) VALUES (?, ?, 1, ?)", row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=18_000)
    parser.add_argument("--mint", action="store_true", help="time reconciliation too")
    options = parser.parse_args()
    nightly_work(20)  # compiles
    issued, seconds = nightly_work(options.series, options.mint)
    print("| | Cost |\n|---|---|")
    for name, spent in seconds.items():
        print(f"| {name} | {spent:.1f} s of CPU |", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        workspace_with(issued, Path(folder))
        for table in (["forecasts"], ["totals", "--period", "month"]):
            cost = paxcast("export", *table, "--out", Path(folder) / "out.parquet", "--home", folder)
            print(f"| `paxcast export {' '.join(table)}` | {cost} |", flush=True)


if __name__ == "__main__":
    main()
