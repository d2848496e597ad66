"""Time and memory of `paxcast ingest` on long, wide and nightly files, beside the last release.

    python -m benchmarks.ingest [--series 18000] [--release COMMAND | --alone] [FILE...]

The long files have 730 days or 361 booking records for each of `--series`. The wide ones have 1/3 and 10/3
as many columns. Each figure is of the whole command, start-up included. The two versions take turns.
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks import release
from benchmarks.processes import COMMAND, Cost, paxcast
from paxcast.data.simulator import LAST_DAY, simulated_fleet
from paxcast.data.wording import counted

DAYS, BOOKINGS_A_SERIES, WIDE_DAYS = 730, 361, 30


def daily(series: int) -> pa.Table:
    """Two years, without the day that the nightly files bring."""
    table = _days(series)
    return table.filter(pc.less(table["ds"], pc.max(table["ds"])))


def corrected(series: int) -> pa.Table:
    """The same again, with every tenth value changed."""
    table = daily(series)
    return table.set_column(2, "y", pc.add(table["y"], pa.array((np.arange(len(table)) % 10 == 0) * 1.0)))


def night(series: int) -> pa.Table:
    table = _days(series)
    return table.filter(pc.equal(table["ds"], pc.max(table["ds"])))


def _days(series: int) -> pa.Table:
    table = pa.Table.from_pandas(simulated_fleet(series, DAYS + 1, seed=0)).replace_schema_metadata()
    return table.set_column(1, "ds", table["ds"].cast(pa.date32()))


def bookings(series: int, ids: bool) -> pa.Table:
    """Records in order of booking, for a route in place of every 36 series."""
    rng, size = np.random.default_rng(0), series * BOOKINGS_A_SERIES
    travel, lead = LAST_DAY - rng.integers(DAYS, size=size), rng.geometric(1 / 30, size) - 1
    order = np.argsort(travel - lead, kind="stable")
    travel, lead = travel[order].astype("datetime64[D]"), lead[order]
    routes = pa.array([f"route-{at:03d}" for at in range(max(series // 36, 1))])
    numbers = pc.binary_join_element_wise("B", pa.array(np.arange(size) + 10**7).cast(pa.string()), "")
    columns = {
        "unique_id": routes.take(rng.integers(len(routes), size=size)),
        "ds": travel,
        "booked_on": travel - lead,
        "cancelled_on": pa.array(travel - lead // 2, mask=rng.random(size) > 0.12),
        "no_show": rng.random(size) < 0.02,
        "guests": rng.integers(1, 5, size),
        "price": rng.lognormal(4, 0.5, size).round(1),
    }
    return pa.table(({"booking_id": numbers} if ids else {}) | columns)


def wide(columns: int) -> pd.DataFrame:
    return simulated_fleet(columns, WIDE_DAYS, seed=0).pivot(index="ds", columns="unique_id", values="y")


@dataclass(frozen=True)
class Case:
    table: Callable[[int], pa.Table | pd.DataFrame]
    kind: str = "demand"
    follows: str | None = None
    """The file that the workspace already holds."""


CASES = {
    "daily.csv": Case(daily),
    "daily.parquet": Case(daily),
    "night.csv": Case(night, follows="daily.csv"),
    "one-row.csv": Case(lambda series: night(series)[:1], follows="daily.csv"),
    "corrected.csv": Case(corrected, follows="daily.csv"),
    "bookings.csv": Case(lambda series: bookings(series, ids=False), "bookings"),
    "bookings-with-ids.csv": Case(lambda series: bookings(series, ids=True), "bookings"),
    "narrow.csv": Case(lambda _: wide(2)),
    "wide.csv": Case(lambda series: wide(series // 3)),
    "wider.csv": Case(lambda series: wide(series * 10 // 3)),
}


def write(table: pa.Table | pd.DataFrame, file: Path) -> str:
    """Write a file, and return its size in words."""
    if isinstance(table, pd.DataFrame):
        table.astype(int).to_csv(file)
        return f"{table.shape[1]:,} columns"
    if file.suffix == ".parquet":
        table.to_pandas(date_as_object=False).to_parquet(file, index=False)
    else:
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(quoting_style="none"))
    return counted(len(table), "row")


def ingest(command: Path, file: Path, homes: Path) -> Cost:
    case, home = CASES[file.name], homes / file.name
    shutil.rmtree(home, ignore_errors=True)
    if case.follows:
        shutil.copytree(homes / case.follows, home)
    else:
        paxcast("init", "--kind", case.kind, "--home", home, command=command)
    return paxcast("ingest", file, "--home", home, command=command)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", metavar="FILE", help=f"Some of: {', '.join(CASES)}.")
    parser.add_argument("--series", type=int, default=18_000)
    parser.add_argument(
        "--release", type=Path, help="The last release's command, if it is installed already."
    )
    parser.add_argument("--alone", action="store_true", help="Leave out the last release.")
    parser.add_argument("--repeats", type=int, default=3, help="Runs of each version. The quickest counts.")
    given = parser.parse_args()
    if unknown := {*given.files} - {*CASES}:
        parser.error(f"there is no file {min(unknown)}")
    wanted = {name for file in given.files or CASES for name in (file, CASES[file].follows)}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        commands = {"now": COMMAND}
        if not given.alone:
            commands = {"then": given.release or release.install(release.LAST, folder / "release")} | commands
        print("| File | Size | The last release | Now | Now ÷ the release |\n|---|---|---|---|---|")
        for name in filter(wanted.__contains__, CASES):
            size = write(CASES[name].table(given.series), folder / name)
            turns = [
                [ingest(command, folder / name, folder / when) for when, command in commands.items()]
                for _ in range(given.repeats)
            ]
            quickest = dict(zip(commands, map(min, zip(*turns, strict=True)), strict=True))
            now, ratio = quickest["now"], ""
            if then := quickest.get("then"):
                ratio = f"{now.seconds / then.seconds:.1f} ({now.cpu_seconds / then.cpu_seconds:.1f} in CPU)"
            print(f"| {name} | {size} | {then or ''} | {now} | {ratio} |", flush=True)
            (folder / name).unlink()


if __name__ == "__main__":
    main()
