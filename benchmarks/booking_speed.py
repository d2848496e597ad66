"""The first fit and a quiet night of a simulated fleet of booking records, beside the last release."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from benchmarks import release
from benchmarks.processes import COMMAND, Cost, paxcast
from paxcast.data.simulator import LAST_DAY, simulated_fleet

DAYS, HORIZON = 730, 90
_ON_SALE_DAYS = 180
_BOOKINGS_A_DAY = 17.2
"""With those still to travel, that makes about 13,000 records a series."""
_SERIES_A_FILE = 500


def records(series: range, nights: int) -> pd.DataFrame:
    """Simulate all that is ever booked for these series. The history ends on `LAST_DAY`."""
    rng, width = np.random.default_rng(series.start), DAYS + nights + _ON_SALE_DAYS
    demand = simulated_fleet(len(series), width, series.start)["y"].to_numpy().reshape(-1, width)
    counts = rng.poisson(_BOOKINGS_A_DAY * demand / demand.mean(axis=1, keepdims=True))
    row, column = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), width)
    ds, size = (LAST_DAY - DAYS + 1 + column).astype("datetime64[D]"), len(row)
    usual_lead = rng.uniform(6, 40, len(series))
    lead = np.minimum(rng.gamma(1.1, usual_lead[row]), _ON_SALE_DAYS).astype(int)
    cancelled = rng.random(size) < 0.09
    cancelled_on = np.where(cancelled, ds - (lead * rng.beta(1, 2, size)).astype(int), np.datetime64("NaT"))
    columns = {
        "booking_id": f"B{series.start}-" + pd.Series(np.arange(size)).astype("string[pyarrow]"),
        "unique_id": pd.array([f"sim-{number:05d}" for number in series], "string[pyarrow]")[row],
        "ds": ds,
        "booked_on": ds - lead,
        "cancelled_on": cancelled_on,
        "no_show": ~cancelled & (rng.random(size) < 0.02),
        "guests": rng.integers(1, 5, size),
    }
    return pd.DataFrame(columns)


def exports(rows: pd.DataFrame, nights: int) -> Iterator[pd.DataFrame]:
    """Yield the whole book as it stood on `LAST_DAY`, and then the rows that changed on each later day."""
    for night in range(nights + 1):
        now = pd.Timestamp(LAST_DAY + night, unit="D")
        missed = rows["no_show"] & (rows["ds"] == now)
        changed = (rows["booked_on"] == now) | (rows["cancelled_on"] == now) | missed
        sent = rows[changed if night else rows["booked_on"] <= now]
        yield sent.assign(
            cancelled_on=sent["cancelled_on"].where(sent["cancelled_on"] <= now),
            no_show=sent["no_show"] & (sent["ds"] <= now),
        )


def write_files(folder: Path, series: int, nights: int) -> tuple[list[Path], list[pd.DataFrame]]:
    """Return the files of the history, and each later day's changes."""
    history, changes = [], []
    for first in range(0, series, _SERIES_A_FILE):
        book, *later = exports(records(range(first, min(first + _SERIES_A_FILE, series)), nights), nights)
        history.append(folder / f"bookings-{first}-of-{series}.parquet")
        book.to_parquet(history[-1], index=False)
        changes.append(later)
    return history, [pd.concat(day) for day in zip(*changes, strict=True)]


def runs(command: Path, home: Path, history: list[Path], changes: list[pd.DataFrame]) -> Iterator[Cost]:
    """Yield the cost of the first fit, and then that of each night."""
    paxcast("init", "--kind", "bookings", "--horizon", HORIZON, "--home", home, command=command)
    for file in history:
        paxcast("ingest", file, "--home", home, command=command)
    yield paxcast("run", "--home", home, command=command)
    for night, rows in enumerate(changes):
        rows.to_csv(home / "inbox" / f"changes-{night}.csv", index=False)
        yield paxcast("run", "--home", home, command=command)


def compare(options: argparse.Namespace, folder: Path) -> None:
    commands = {"This checkout": COMMAND}
    if not options.alone:
        commands["The last release"] = release.install(release.LAST, folder / "release")
    small, fleet = write_files(folder, 2, 1), write_files(folder, options.series, options.nights)
    print(f"{options.series:,} series, horizon {HORIZON}, {joblib.cpu_count()} cores\n")
    print("| | Run by | Measured |\n|---|---|---|", flush=True)
    # Two series go first, so that they are the ones to pay for compiling on a new installation.
    for number, command in enumerate(commands.values()):
        list(runs(command, folder / f"small-{number}", *small))
    # The versions take turns, since a machine's speed changes from minute to minute.
    turns = [runs(command, folder / f"fleet-{at}", *fleet) for at, command in enumerate(commands.values())]
    first_fits, *nights = zip(*turns, strict=True)
    by_version = list(zip(*nights, strict=True))
    rows = {
        "First fit": first_fits,
        "Quickest night": [min(costs) for costs in by_version],
        "Slowest night": [max(costs) for costs in by_version],
    }
    for what, costs in rows.items():
        for name, cost in zip(commands, costs, strict=True):
            print(f"| {what} | {name} | {cost} |")
        if not options.alone:
            print(f"| **{what}** | This checkout ÷ the release | {costs[0].seconds / costs[1].seconds:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--series", type=int, default=500, help="each has about 13,000 records")
    parser.add_argument("--nights", type=int, default=3, help="nights timed after the first fit")
    parser.add_argument("--alone", action="store_true", help="leave out the last release")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the workspaces")
    options = parser.parse_args()
    if options.series < 3 or options.nights < 1:
        parser.error("it takes at least 3 series and 1 night")
    with tempfile.TemporaryDirectory() as temporary:
        if options.keep:
            options.keep.mkdir(parents=True)
        compare(options, options.keep or Path(temporary))


if __name__ == "__main__":
    main()
