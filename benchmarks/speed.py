"""Time, memory and disk of the real command on a simulated fleet, beside statsforecast on the same cores."""

import argparse
import tempfile
import time
import warnings
from functools import cached_property, partial
from pathlib import Path

import joblib
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import copies, martingale_speed, release
from benchmarks.datasets import DATA
from benchmarks.processes import COMMAND, Cost, megabytes, paxcast
from paxcast import Workspace
from paxcast.data.simulator import simulated_fleet

DAYS, HORIZON = 730, 90
PARTS = ("fleet", "linearity", "tenfold", "age", "commands", "one-series", "martingales", "replay")


def show(what: str, measured: object) -> None:
    print(f"| {what} | {measured} |", flush=True)


class Fleet:
    """A workspace with two years of history, to which the following days are fed."""

    def __init__(self, folder: Path, series: int, later_days: int, command: Path = COMMAND) -> None:
        self.series, self.home = series, folder / f"{series}-series"
        self._paxcast = partial(paxcast, command=command)
        frame = simulated_fleet(series, DAYS + later_days, seed=0)
        self._last = frame["ds"].min() + pd.Timedelta(days=DAYS - 1)
        self._later = frame[frame["ds"] > self._last]
        self.history = folder / f"{series}-series.parquet"
        frame[frame["ds"] <= self._last].to_parquet(self.history, index=False)

    @cached_property
    def first_fit(self) -> Cost:
        """The first `paxcast run`, which also issues, publishes and tracks the first night."""
        self._paxcast("init", "--horizon", HORIZON, "--home", self.home)
        show(
            f"Ingest {self.series:,} series × {DAYS} days",
            self._paxcast("ingest", self.history, "--home", self.home),
        )
        cost = self._paxcast("run", "--home", self.home)
        show(f"First fit, {self.series:,} series", cost)
        return cost

    def run(self, days: int = 1) -> Cost:
        """Drop the next days into the inbox, and run their nights."""
        assert self.first_fit
        first, self._last = self._last + pd.Timedelta(days=1), self._last + pd.Timedelta(days=days)
        rows = self._later[self._later["ds"].between(first, self._last)]
        rows.to_csv(self.home / "inbox" / f"{self._last.date()}.csv", index=False)
        return self._paxcast("run", "--home", self.home)

    def multiply(self, times: int) -> None:
        """Give the fitted workspace copies of its series, and run a night for them to have a night before."""
        assert self.first_fit
        self._later = copies.copied(self._later, copies.multiply(self.home, times))
        self.series *= times
        self.run()

    def quiet_night(self, nights: int, label: str) -> Cost:
        """Time some nights, and return the quickest: another may have had a repair to do."""
        assert self.first_fit
        costs, workspace = [], Workspace(self.home)
        for _ in range(nights):
            size, actions = megabytes(self.home), len(workspace.table("actions"))
            costs.append(self.run())
            growth, actions = megabytes(self.home) - size, len(workspace.table("actions")) - actions
            measured = f"{costs[-1]}, {growth:+.1f} MB on disk, {actions} actions on alarms"
            show(f"Night, {self.series:,} series, {label}", measured)
        return min(costs)


def mstl_seconds(fleet: Fleet, share: float) -> float:
    """Time statsforecast on a share of the series, without its imports or any reading, and scale up."""
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL

    frame, models = pd.read_parquet(fleet.history), [MSTL(season_length=7)]
    ids = frame["unique_id"].unique()
    sample = ids[: max(round(share * len(ids)), 1)]
    frame = frame[frame["unique_id"].isin(sample)].astype({"unique_id": str})
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        StatsForecast(models, "D").forecast(HORIZON, frame[frame["unique_id"] == sample[0]])
        began = time.perf_counter()
        StatsForecast(models, "D", n_jobs=joblib.cpu_count()).forecast(HORIZON, frame)
    return (time.perf_counter() - began) * len(ids) / len(sample)


def against_peers(fleet: Fleet, night: Cost, share: float) -> None:
    timed = f"timed on {share:.0%} of the series"
    seconds = mstl_seconds(fleet, share)
    show(f"statsforecast MSTL on {DAYS} days, {timed}", f"{seconds:,.0f} s")
    show("**MSTL ÷ quiet night**", f"{seconds / night.seconds:.1f}")


def linearity(large: Fleet, night: Cost, small: Fleet, small_night: Cost) -> None:
    more = large.series - small.series
    for what, big, little in (("Night", night, small_night), ("First fit", large.first_fit, small.first_fit)):
        each = (big.seconds - little.seconds) / more
        kilobytes = 1e6 * (big.gigabytes - little.gigabytes) / more
        fixed = little.seconds - each * small.series
        line = f"{fixed:.0f} s + {1000 * each:.2f} ms and {kilobytes:.0f} kB a series"
        ratio = f"{big.seconds / little.seconds:.1f}: {line}"
        show(f"**{what}, {large.series:,} ÷ {small.series:,} series**", ratio)


def tenfold(fleet: Fleet, night: Cost, nights: int) -> None:
    fleet.multiply(10)
    larger = fleet.quiet_night(nights, "copied")
    ratios = (
        f"{larger.seconds / night.seconds:.1f} in time, {larger.gigabytes / night.gigabytes:.1f} in memory"
    )
    show(f"**Night, {fleet.series:,} ÷ {fleet.series // 10:,} series**", ratios)


def ageing(fleet: Fleet, young: Cost, age: int, nights: int) -> None:
    size = megabytes(fleet.home)
    cost = fleet.run(age)
    growth = (megabytes(fleet.home) - size) / age
    show(
        f"Catching up {age} nights, {fleet.series:,} series", f"{cost}, {growth:+.1f} MB a night with repairs"
    )
    old = fleet.quiet_night(nights, f"{age} nights later")
    show("**Old ÷ young workspace**", f"{old.seconds / young.seconds:.2f}")


def commands(fleet: Fleet) -> None:
    assert fleet.first_fit
    for command in (["--help"], ["status", "--home", fleet.home]):
        median = sorted(paxcast(*command) for _ in range(5))[2]
        show(f"`paxcast {command[0]}`, median of 5", f"{median.seconds:.2f} s")


def one_series(folder: Path, nights: int) -> None:
    """Time what any night costs, whatever its size. The two versions take turns."""
    then = Fleet(folder / "release", 1, 2 * nights, release.install(release.LAST, folder / "release"))
    now = Fleet(folder, 1, 2 * nights)
    for label in ("by default", "with `record_runs = false`"):
        theirs, ours = map(min, zip(*((then.run(), now.run()) for _ in range(nights)), strict=True))
        ratio = f"{ours.seconds / theirs.seconds:.1f}: {ours} against {theirs}"
        show(f"**Night of one series {label}, now ÷ the last release**", ratio)
        if label == "by default":
            for fleet in (then, now):
                with (fleet.home / "paxcast.toml").open("a") as settings:
                    settings.write("\n[server]\nrecord_runs = false\n")


def martingales(streams: int) -> None:
    result = "{ratio:,.0f}: {paxcast_ns:.1f} against {crepes_ns:,.0f} ns".format(
        **martingale_speed.measure(streams)
    )
    show(f"**Martingale updates ÷ crepes' rate**, {streams:,} streams", result)


def replay(folder: Path, end: str) -> None:
    what, file = f"Taiwan replay, 2019-01-01 to {end}", DATA / "demand" / "taiwan_rail.csv.gz"
    if not file.exists():
        show(what, "not run: the data is missing")
        return
    span = ["--start", "2019-01-01", "--end", end, "--horizon", 14, "--country", "TW"]
    show(what, paxcast("replay", file, *span, "--out", folder / "replay"))


def measure(options: argparse.Namespace, folder: Path) -> None:
    parts, nights = set(options.parts), options.nights
    small = Fleet(folder, options.series // 10, 2 * nights + options.age)
    if parts & {"linearity", "age"}:
        # The small fleet goes first, so that it is the one to pay for compiling on a new installation.
        small_night = small.quiet_night(nights, "new")
    if parts & {"fleet", "linearity", "tenfold"}:
        large = Fleet(folder, options.series, 2 * nights + 1)
        night = large.quiet_night(nights, "new")
    if "fleet" in parts:
        against_peers(large, night, options.peer_share)
        months = ["--period", "month", "--cutoff", "latest", "--out", folder / "totals.parquet"]
        cost = paxcast("export", "totals", *months, "--home", large.home)
        show("**Monthly totals ÷ quiet night**", f"{cost.seconds / night.seconds:.2f}: {cost}")
    if "linearity" in parts:
        linearity(large, night, small, small_night)
    if "commands" in parts:
        commands(large if parts & {"fleet", "linearity"} else small)
    if "tenfold" in parts:
        tenfold(large, night, nights)
    if "one-series" in parts:
        one_series(folder, nights)
    if "martingales" in parts:
        martingales(options.series)
    if "replay" in parts:
        replay(folder, options.replay_end)
    if "age" in parts:
        ageing(small, small_night, options.age, nights)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to measure")
    parser.add_argument(
        "--series", type=int, default=18_000, help="the large fleet; the small one is a tenth"
    )
    parser.add_argument("--nights", type=int, default=2, help="nights timed at each size and age")
    parser.add_argument("--age", type=int, default=45, help="nights by which the small workspace is aged")
    parser.add_argument("--peer-share", type=float, default=0.1, help="1 times statsforecast on all series")
    parser.add_argument("--replay-end", default="2022-12-31", help="the replay's last cutoff")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the workspaces")
    options = parser.parse_args()
    print(f"{joblib.cpu_count()} cores, horizon {HORIZON}\n\n| | Measured |\n|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        if options.keep:
            options.keep.mkdir(parents=True)
        measure(options, options.keep or Path(temporary))


if __name__ == "__main__":
    main()
