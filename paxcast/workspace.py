"""The Python interface, over which the command is a thin layer. Slow libraries load when first needed."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal, Self

from paxcast.arguments import (
    Day,
    checked_date,
    described_dataset,
    in_own_frequency,
    one_or_several,
    with_input_table,
)
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.progress import Progress
from paxcast.flows.results.summary import Incomplete, Summary
from paxcast.flows.runtime.connection import running_flows
from paxcast.flows.runtime.failures import notifying_failure
from paxcast.flows.settings import configuration, environment
from paxcast.flows.tracking import backend
from paxcast.flows.workspace.backup import back_up, restore, verify
from paxcast.flows.workspace.create import add_dataset
from paxcast.flows.workspace.home import Home, locate
from paxcast.flows.workspace.inventory import check_files
from paxcast.flows.workspace.status import status
from paxcast.notebook import showing_progress

if TYPE_CHECKING:
    import pandas as pd

    from paxcast.data.ingest.receipt import Receipt
    from paxcast.data.reading.frames import Source
    from paxcast.flows.results.answer import Answer
    from paxcast.flows.results.replay import ReplayResult
    from paxcast.flows.workspace.export import Extract

Names = str | Sequence[str]

environment.stop_usage_reports()


class Workspace:
    """A folder with paxcast.toml in it: `home`, else PAXCAST_HOME, else the current one.

    `dataset` is needed where there are several. With `prefect`, the work runs as Prefect flows and shows in
    the dashboard, which adds some seconds to each call. A mistake raises `paxcast.PaxcastError`.
    """

    def __init__(
        self,
        home: Path | str | None = None,
        dataset: str | None = None,
        *,
        prefect: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self.folder, self._name = locate(home), dataset
        self._prefect, self._progress = prefect, progress
        first, *others = self._home.datasets(dataset)
        self._only = None if others else first.name

    @classmethod
    def create(cls, home: Path | str | None = None, dataset: str | None = None, **settings: Any) -> Self:
        """Make a workspace, or add a dataset to one. `settings` are the keys of its table in paxcast.toml.

        If the dataset is already there with these settings, it is opened.
        """
        return cls(home, add_dataset(locate(home), dataset, with_input_table(settings), exist_ok=True).name)

    @classmethod
    def restore(cls, backup: Path | str, home: Path | str | None = None) -> Self:
        """Unpack a backup into a new folder, and verify it."""
        return cls(restore(Path(backup), locate(home)).folder)

    @property
    def datasets(self) -> list[str]:
        """The name of the dataset chosen, or of all."""
        return [dataset.name for dataset in self._home.datasets(self._name)]

    @property
    def tracking_uri(self) -> str:
        """What to give `mlflow.set_tracking_uri`."""
        backend.bring_up_to_date(self._home)
        return backend.tracking_uri(self._home)

    def ingest(
        self,
        *sources: "Source",
        query: str | None = None,
        dry_run: bool = False,
        accept: bool = False,
        **options: Any,
    ) -> Summary:
        """Validate and store files, frames or URLs, or with `dry_run` only show how they would be read.

        A database's URL needs a `query`. `options` are the keys of the [input] section. With `accept`, a
        file is taken even if it would be held back, and its days count even if most series lack them.
        """
        from paxcast.data.reading.frames import path_or_frame
        from paxcast.flows.connectors.sources import ingest_all

        dataset = self._home.dataset(self._name)
        settings = configuration.overridden(dataset.settings.input, options)
        if settings.missing != dataset.settings.input.missing:
            raise PaxcastError("`missing` holds for a whole dataset, not one file. Set it in paxcast.toml.")
        check_files(dataset)
        places = [each if isinstance(each, str) else path_or_frame(each) for each in sources]
        with showing_progress(self._progress):
            return _raise_failures(ingest_all(dataset, places, query, settings, dry_run, accept))

    def run(
        self,
        as_of: Day | None = None,
        *,
        since: Day | None = None,
        scheduled: bool = False,
        reissue: bool = False,
        dry_run: bool = False,
    ) -> Summary:
        """Ingest the inbox and run every night not yet run, up to `as_of` or the last day with actuals.

        A new dataset's first night is `since`, or else that last one. If `scheduled`, the lack of a new day
        is a data alarm and a failure is notified. With `reissue`, the last night is issued again with what
        is known now. A `dry_run` only says what would change.
        """
        if since is not None and (reissue or dry_run):
            raise PaxcastError("--since begins a new dataset, and takes neither --reissue nor --dry-run.")
        if reissue or dry_run:
            flow = "nightly:reissue" if reissue else "nightly:nightly"
            return self._run_flow(flow, as_of=as_of and checked_date(as_of), dry_run=dry_run)
        if since is not None:
            return self._run_flow(
                "nightly:backfill", start=checked_date(since), end=as_of and checked_date(as_of)
            )
        with notifying_failure(self.folder, self._only) if scheduled else nullcontext():
            return self._run_flow("nightly:nightly", as_of=as_of and checked_date(as_of), scheduled=scheduled)

    def undo(self, file: Path | str | None = None, *, dry_run: bool = False) -> Summary:
        """Take back a file, by default the last, and run the nights that saw it again without it."""
        return self._run_flow("undo:undo", file=file and str(file), dry_run=dry_run)

    def rename(self, old: str, new: str, *, dry_run: bool = False) -> Summary:
        """Give a series a new name. If a series of that name has begun, the two become one."""
        return self._run_flow("rename:rename", old=str(old), new=str(new), dry_run=dry_run)

    def remove(self, series: Names = (), *, booking: str | None = None, dry_run: bool = False) -> Summary:
        """Take series out of the forecasts and totals, or erase a `booking`'s id in every dataset."""
        # Prefect would keep the id among the run's parameters.
        on = self if booking is None else type(self)(self.folder, self.datasets[0], progress=self._progress)
        named = None if booking is None else str(booking)
        return on._run_flow("remove:remove", series=_list(series), booking=named, dry_run=dry_run)

    def retrain(self, series: Names = (), *, shared: bool = False, reason: str | None = None) -> Summary:
        """Challenge the models of these series, or of all; with `shared`, the fleet-wide models too."""
        return self._run_flow("repairs:retraining", series=_list(series), shared=shared, reason=reason)

    def select(self, series: Names = (), *, reason: str | None = None) -> Summary:
        """Choose again among the pool by predicted error, for these series or for all."""
        return self._run_flow("repairs:model_selection", series=_list(series), reason=reason)

    def rollback(self, version: int | None = None, *, reason: str | None = None) -> Summary:
        """Make a former champion live from the next night: by default, the one before this."""
        return self._run_flow("repairs:rollback", version=version, reason=reason)

    def acknowledge(
        self,
        series: Names = (),
        *,
        kind: str | None = None,
        expected: bool = False,
        until: Day | None = None,
        reason: str | None = None,
    ) -> Summary:
        """Mark the open incidents of these series, or all, as seen; or close them as `expected`."""
        last = until and checked_date(until)
        return self._run_flow(
            "acknowledge:acknowledge",
            series=_list(series),
            kind=kind,
            expected=expected,
            until=last,
            reason=reason,
        )

    def table(
        self,
        name: str,
        cutoff: Day | None = None,
        series: Names = (),
        quantiles: Sequence[float] = (),
        *,
        period: Names = (),
        over: float | Sequence[float] = (),
        paths: int | None = None,
    ) -> "pd.DataFrame":
        """Return a table: of one `cutoff` or "latest", of some `series`, and with further `quantiles`.

        Totals are by `period`, with the chance of passing each number in `over`. `paths` is how many to draw.
        """
        from paxcast.data.loading import read_events
        from paxcast.flows.results.writers import frame_of, with_origin

        extract = _extract(name, cutoff, series, quantiles, period, over, paths)
        dataset = self._home.dataset(self._name)
        frame = frame_of(list(extract.parts(dataset)))
        if name != "forecasts":
            return frame
        with dataset.home.store.read() as db:
            return with_origin(frame, dataset.settings, read_events(db, dataset.name))

    def export(
        self,
        name: str,
        out: Path | str,
        cutoff: Day | None = None,
        series: Names = (),
        quantiles: Sequence[float] = (),
        *,
        period: Names = (),
        over: float | Sequence[float] = (),
        paths: int | None = None,
        table: str | None = None,
    ) -> int:
        """Write those rows to .parquet, .csv, .xlsx or a database's `table`, and return their number."""
        from paxcast.flows.connectors.sinks import export

        extract = _extract(name, cutoff, series, quantiles, period, over, paths)
        return export(self._home.dataset(self._name), extract, out, table)

    def report(self, series: Names = (), out: Path | str | None = None) -> Path:
        """Write the last night's report with these series drawn in it, and return its path."""
        from paxcast.flows.workspace.open_dataset import OpenDataset
        from paxcast.flows.workspace.publishing import draw_report, show_failures

        dataset = self._home.dataset(self._name)
        page = Path(out) if out else dataset.folder("reports") / "on-request.html"
        dataset.home.check_target(page)
        with showing_progress(self._progress), dataset.locked():
            draw_report(OpenDataset(dataset), page, _list(series))
        show_failures(page, self.status()["datasets"][dataset.name]["failures"])
        return page

    def compare(
        self,
        start: Day,
        end: Day,
        *,
        set: Names | Mapping[str, Any] = (),
        config: Path | str | Sequence[Path | str] = (),
        as_known: bool = False,
        out: Path | str | None = None,
    ) -> "Answer":
        """Replay these nights under the present settings and under others, and say which did better.

        `set` makes one variant, as {"forecast.pool": ["theta"]} or as KEY=VALUE. Each `config` is another.
        """
        from paxcast.flows.compare import compare_dataset

        changes, files = set if isinstance(set, Mapping) else _list(set), [*map(Path, one_or_several(config))]
        with showing_progress(self._progress):
            dataset = self._home.dataset(self._name)
            return compare_dataset(dataset, _days(start, end), changes, files, as_known, out)

    def what_if(self, *sources: "Source", out: Path | str | None = None, **options: Any) -> "Answer":
        """Give the last night's forecasts as if these files or frames were ingested, with those `options`."""
        from paxcast.data.reading.frames import path_or_frame
        from paxcast.flows.what_if import try_files

        dataset = self._home.dataset(self._name)
        reading = configuration.overridden(dataset.settings.input, options)
        with showing_progress(self._progress):
            return try_files(dataset, [*map(path_or_frame, sources)], reading, out)

    def impact(
        self, start: Day, end: Day, series: Names = (), *, given: Names = (), out: Path | str | None = None
    ) -> "Answer":
        """Set a past period's actuals against what was expected without it, knowing only what is `given`."""
        from paxcast.flows.impact import impact_of

        with showing_progress(self._progress):
            dataset = self._home.dataset(self._name)
            return impact_of(dataset, *_days(start, end), _list(series), _list(given), out)

    def status(self) -> dict[str, Any]:
        """Return what `paxcast status --json` prints."""
        return status(self._home, self._name)

    def verify(self) -> Summary:
        """Read the databases and every file that they list. Raise if any is missing, damaged or unknown."""
        return _raise_failures(verify(self._home, self._name))

    def backup(self, out: Path | str) -> None:
        """Verify every dataset, and write all that is needed to carry on to a private zip file."""
        back_up(self._home, Path(out))

    def __repr__(self) -> str:
        return f"Workspace({str(self.folder)!r}, {self._name!r})"

    @property
    def _home(self) -> Home:
        """The workspace's settings, read afresh each time so that a notebook sees edits to paxcast.toml."""
        return Home.open(self.folder)

    def _run_flow(self, name: str, **parameters: Any) -> Summary:
        """Run a flow, named as "module:function"."""
        home = self._home
        dataset = home.dataset(self._name)
        parameters = {key: value for key, value in parameters.items() if value is not None}
        with showing_progress(self._progress), running_flows(home, self._prefect):
            summary: Summary = resolve_name(f"paxcast.flows.{name}")(dataset=dataset.name, **parameters)
            return summary


def replay(
    data: "Source | Workspace",
    start: Day,
    end: Day,
    *,
    compare: Names = (),
    every: int = 1,
    totals: Names = (),
    with_files: "Source | Sequence[Source]" = (),
    config: Path | str | None = None,
    dataset: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> "ReplayResult":
    """Fit on a file or frame up to `start`, and issue at every cutoff from `start` to `end`, in memory.

    `settings` are the keys of a dataset's table in paxcast.toml, laid over those in the file `config`, which
    needs `dataset` if it has several. `compare` names other policies to score side by side. The forecasts of
    the first cutoff and each `every`-th after it are kept, with their `totals` by periods such as "month".
    `with_files` are ingested after `data`. A `Workspace` is replayed as it was known on each night, with
    `settings` laid over its own.
    """
    from paxcast.data.loading import read_panel
    from paxcast.data.reading.frames import path_or_frame
    from paxcast.flows.replay import other_policies, replay_dataset, replay_panel

    nights = _days(start, end)
    if isinstance(data, Workspace):
        if config or one_or_several(with_files):
            raise PaxcastError("A workspace is replayed from its own files and settings. Name no others.")
        own = data._home.dataset(dataset or data._name)
        changed = replace(own, settings=configuration.overridden(own.settings, with_input_table(settings)))
        with showing_progress(progress):
            variants = other_policies(changed.settings, _list(compare))
            return replay_dataset(changed, nights, variants, every, _list(totals))
    described = described_dataset(config, dataset, settings)
    chosen, compute = described.settings, described.home.configuration.compute
    source, *others = map(path_or_frame, [data, *one_or_several(with_files)])
    receipts: list[Receipt] = []
    with showing_progress(progress):
        chosen, (panel, receipt) = in_own_frequency(
            chosen, lambda own: read_panel(source, own.kind, own.input, own.country, others, receipts.append)
        )
        chosen.check_names(panel.ids)
        chosen.check_capacities(panel)
        panel, policies = chosen.describe(panel), _list(compare)
        result = replay_panel(receipt.file, panel, nights, chosen, policies, compute, every, _list(totals))
    result.summary.receipts += [receipt, *receipts]
    return result


def _raise_failures(summary: Summary) -> Summary:
    if summary.failures:
        raise Incomplete(summary)
    return summary


def _extract(name: str, cutoff: Day | None, *options: Any) -> "Extract":
    from paxcast.flows.results.tables import Choice
    from paxcast.flows.workspace.export import Extract

    night: date | Literal["latest"] | None = (
        "latest" if cutoff == "latest" else checked_date(cutoff) if cutoff else None
    )
    return Extract(Choice.of(name, *options), night)


def _days(start: Day, end: Day) -> tuple[int, int]:
    return to_day(checked_date(start)), to_day(checked_date(end))


def _list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
