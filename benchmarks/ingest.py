"""Time and memory of ingesting and loading, at a usual size and at ten times that.

    python -m benchmarks.ingest [SERIES]

Each step runs in a fresh process. Times are CPU seconds after imports, and memory is the process's peak.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from paxcast.data.days import to_day
from paxcast.data.ingest.ingestion import ingest
from paxcast.data.loading import load_panel
from paxcast.data.settings import InputSettings
from paxcast.data.store.database import Store

DAYS = 730
FIRST = to_day("2022-01-01")


def write_csv(path: Path, series: np.ndarray, days: dict[str, np.ndarray], **numbers: np.ndarray) -> None:
    names = pa.array([f"route {at}" for at in range(series.max() + 1)])
    dates = {name: pa.array(values.astype("datetime64[D]")) for name, values in days.items()}
    pyarrow.csv.write_csv(pa.table({"unique_id": names.take(series), **dates, **numbers}), path)


def write_files(home: Path, fleet: int) -> None:
    rng = np.random.default_rng(0)
    levels = rng.lognormal(5, 1, fleet)
    for name, first, days in (("history", FIRST, DAYS), ("night", FIRST + DAYS, 1)):
        series, day = np.divmod(np.arange(fleet * days), days)
        write_csv(home / f"{name}.csv", series, {"ds": first + day}, y=rng.poisson(levels[series]))
    size = 100 * fleet
    travel = FIRST + rng.integers(DAYS, size=size)
    dates = {"ds": travel, "booked_on": travel - rng.geometric(1 / 30, size) + 1}
    write_csv(home / "bookings.csv", rng.integers(20, size=size), dates, guests=rng.integers(1, 5, size))


def measure(home: Path, step: str) -> tuple[float, float]:
    store, settings = Store(home).create(), InputSettings()
    steps: dict[str, Callable[[], object]] = {
        "history": lambda: ingest(store, "daily", "demand", home / "history.csv", settings),
        "night": lambda: ingest(store, "daily", "demand", home / "night.csv", settings),
        "load": lambda: load_panel(store, "daily", "demand", settings, None, FIRST, FIRST + DAYS),
        "bookings": lambda: ingest(store, "book", "bookings", home / "bookings.csv", settings),
    }
    began = time.process_time()
    steps[step]()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return time.process_time() - began, peak


def main(usual: int = 1800) -> None:
    labels = {
        "history": f"Ingest {DAYS} days (CSV)",
        "night": "Ingest one more day",
        "load": "Load the panel",
        "bookings": "Ingest 100 booking records per series",
    }
    cells: dict[str, list[str]] = {step: [] for step in labels}
    for fleet in (usual, 10 * usual):
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
        ):
            fresh.submit(write_files, Path(folder), fleet).result()
            for step in labels:
                seconds, memory = fresh.submit(measure, Path(folder), step).result()
                cells[step].append(f"{seconds:.1f} s, {memory:.1f} GB")
    print(f"| Step | {usual:,} series | {10 * usual:,} series |\n|---|---|---|")
    for step, label in labels.items():
        print(f"| {label} | {' | '.join(cells[step])} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
