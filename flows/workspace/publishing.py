"""The files that people read in the morning: forecasts/ and reports/, within their retention."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

from paxcast.data import files
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day
from paxcast.flows.results.writers import write_table
from paxcast.flows.settings.secrets import without_passwords
from paxcast.flows.workspace.export import StoredNights
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.journal import Entry
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.status import failures
from paxcast.monitoring.report.facts import DAYS_READ, RECENT_DAYS, Facts
from paxcast.monitoring.report.formatting import day
from paxcast.monitoring.report.page import is_current, with_failures, write_report

_DATED = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
_CHANGES_SHOWN = 5


def publish_forecasts(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    """Write the nights in these entries, newest first, for as long as retention would keep them."""
    dataset, retention = opened.dataset, opened.dataset.home.configuration.retention
    folder = dataset.folder("forecasts")
    files.remove_drafts(folder)
    nights = StoredNights(dataset)
    _remove_withdrawn(dataset.latest_forecasts, folder, opened)
    if opened.checkpoint is None:
        return
    cutoffs = nights.ran_at.keys() & {entry.payload for entry in entries}
    unwritten = {folder / f"{to_date(cutoff)}.parquet": cutoff for cutoff in cutoffs}
    newest_first = sorted({*unwritten, *folder.glob(f"{_DATED}.parquet")}, reverse=True)
    room, size = retention.published_megabytes * 1e6, 0
    for place, file in enumerate(newest_first):
        # A night not yet written is taken to be as large as the one after it.
        size = file.stat().st_size if file.exists() else size
        if place and (place >= retention.published_nights or size > room):
            file.unlink(missing_ok=True)
            room = 0
            continue
        if file in unwritten:
            issued = nights.night(unwritten[file])
            assert issued is not None
            write_table(issued.tables(), file)
            size = file.stat().st_size
        room -= size
    files.mirror(newest_first[0], dataset.latest_forecasts)
    opened.summary.forecasts = dataset.latest_forecasts


def publish_report(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    """Write one report of how things now stand, however many commits asked for one."""
    dataset = opened.dataset
    folder = dataset.folder("reports")
    files.remove_drafts(folder)
    _remove_withdrawn(dataset.latest_report, folder, opened)
    if opened.checkpoint is None:
        return
    page = folder / f"{to_date(opened.checkpoint.cutoff)}.html"
    opened.summary.verdict = draw_report(opened, page)
    files.mirror(page, dataset.latest_report)
    for old in sorted(folder.glob(f"{_DATED}.html"))[: -dataset.home.configuration.retention.reports]:
        old.unlink()
    opened.summary.report = dataset.latest_report


def _remove_withdrawn(latest: Path, folder: Path, opened: OpenDataset) -> None:
    """Delete the published files of nights that have been withdrawn and not run again."""
    nights = {str(night) for (night,) in opened.dataset.select("cutoff", "nights")}
    for file in folder.glob(f"{_DATED}{latest.suffix}"):
        if file.stem not in nights:
            file.unlink()
    if not nights:
        latest.unlink(missing_ok=True)


def report_is_outdated(dataset: Dataset) -> bool:
    """Tell whether the latest report would read differently now, even if no night has been run since."""
    return not is_current(dataset.latest_report, date.today(), _files_ingested(dataset))


def _files_ingested(dataset: Dataset) -> int:
    return len(dataset.select("batch", "batches"))


def draw_report(opened: OpenDataset, page: Path, series: Sequence[str] = ()) -> str:
    """Write the last night's report, with these series drawn whatever their state. Return its verdict."""
    dataset, checkpoint = opened.dataset, opened.checkpoint
    if checkpoint is None:
        raise PaxcastError(f"{dataset.name} has no forecasts yet. Run `paxcast run` first.")
    nights = StoredNights(dataset)
    issued = nights.night(checkpoint.cutoff)
    assert issued is not None
    stored = opened.load(range(checkpoint.cutoff, checkpoint.cutoff + 1))
    panel, fleet = stored.actuals(checkpoint.cutoff, DAYS_READ), opened.shards(checkpoint.cutoff).fleet
    several = len(dataset.home.configuration.datasets) > 1
    with dataset.home.store.read() as db, files.replacing(page) as draft:
        query = f"""
            SELECT r.file, count(*) FROM rejected r JOIN batches USING (dataset, batch)
            WHERE dataset = $name AND ingested_at + INTERVAL {RECENT_DAYS} DAY >= (
                SELECT max(ingested_at) FROM batches WHERE dataset = $name
            ) GROUP BY r.file ORDER BY max(batch) DESC
        """
        last_actual = last_actual_day(dataset.home.store, dataset.name) or checkpoint.cutoff
        facts = Facts(
            panel,
            issued,
            date.today(),
            known_through=last_actual if last_actual > checkpoint.cutoff else None,
            label=dataset.settings.label,
            notes=_changes(dataset, checkpoint.cutoff),
            set_aside=dict(db.execute(query, {"name": dataset.name}).fetchall()),
            files=_files_ingested(dataset),
            series=series,
            error_target=dataset.settings.errors.target,
            command="paxcast report" + (f" --dataset {dataset.name}" if several else ""),
            before=nights.night(issued.frequency.night(checkpoint.cutoff, -1)),
            aggregation=dataset.settings.aggregation,
            read=fleet.read if panel.kind == "bookings" and panel.bookings is None else None,
        )
        return write_report(draft, db, dataset.name, facts)


def _changes(dataset: Dataset, cutoff: int) -> list[str]:
    """Say which mistakes were put right lately, latest first. Old files go every night, so once is enough."""
    rows = dataset.select(
        "cutoff, reason",
        "actions",
        f"""AND outcome = 'done' AND cutoff > '{to_date(cutoff - RECENT_DAYS)}'
        QUALIFY action <> 'expire' OR rowid = max(rowid) OVER (PARTITION BY action) ORDER BY rowid DESC""",
    )
    lines = [f"{day(to_day(night))}: {reason}." for night, reason in rows[:_CHANGES_SHOWN]]
    return lines + ["`paxcast export actions` lists earlier changes."] * bool(rows[_CHANGES_SHOWN:])


@contextmanager
def reporting_failures(dataset: Dataset, nightly: bool) -> Iterator[None]:
    """Show any failures in the latest report, however the block ends. The caller holds the lock.

    An error counts as a failure only in a `nightly` run, and stands until such a run succeeds.
    """
    try:
        yield
    except Exception as error:
        if nightly:
            failure = f"The last run failed. {without_passwords(str(error) or repr(error))}"
            # A full disk must not hide the error itself.
            with suppress(OSError):
                dataset.failure_file.write_text(failure, encoding="utf-8", errors="replace")
            show_failures(dataset.latest_report, [failure])
        raise
    if nightly:
        dataset.failure_file.unlink(missing_ok=True)
    show_failures(dataset.latest_report, failures(dataset))


def show_failures(page: Path, failed: Sequence[str]) -> None:
    """Add any failures to a report, if it exists and can be written."""
    if failed:
        with suppress(OSError), files.replacing(page) as draft:
            text = with_failures(page.read_text(encoding="utf-8"), failed)
            draft.write_text(text, encoding="utf-8", errors="replace")
