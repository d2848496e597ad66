"""Taking rows from databases and file servers: once by command, or at every run from a watermark."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from paxcast.data import limits
from paxcast.data.days import today
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import Receipt
from paxcast.data.settings import InputSettings
from paxcast.flows.connectors.database import save_query
from paxcast.flows.connectors.files import download, list_files
from paxcast.flows.connectors.remote import Remote
from paxcast.flows.results.summary import Summary
from paxcast.flows.settings.configuration import overridden
from paxcast.flows.settings.connectors import SourceSettings, split_at_since
from paxcast.flows.settings.secrets import is_url
from paxcast.flows.workspace import file_alarms, inbox
from paxcast.flows.workspace.home import Dataset


def ingest_all(
    dataset: Dataset,
    places: Sequence[str | Path | pd.DataFrame],
    query: str | None,
    settings: InputSettings,
    dry_run: bool,
    accept: bool,
) -> Summary:
    """Ingest addresses, files and frames in turn, once all that is remote has been fetched."""
    if query is not None and not any(map(is_url, places)):
        raise PaxcastError("--query needs the address of a database, such as sqlite:///sales.db.")
    with _scratch() as folder:
        local: list[Path | pd.DataFrame] = []
        for place in places:
            if isinstance(place, str) and is_url(place):
                local += _fetch(Remote.at(place, Path.cwd()), query, folder)
            else:
                local.append(Path(place) if isinstance(place, str) else place)
        summary = inbox.ingest_files(dataset, local, settings, dry_run, accept)
    if query and not dry_run:
        _drop_stale_alarms(dataset)
    return summary


def pull(dataset: Dataset, name: str, summary: Summary) -> None:
    """Ingest what is new in a source. If that fails, keep a data alarm for the run and let it go on."""
    source, detector = dataset.settings.sources[name], f"source {name}"
    # An earlier try's failure needs no alarm if this one succeeds.
    file_alarms.withdraw(dataset, lambda alarm: alarm.detector == detector)
    try:
        remote = Remote.at(source.url, dataset.home.folder, source.options, source.timeout_seconds)
        _check_query(remote, source.query)
        with _scratch() as folder:
            job = _Pull(dataset, name, source, remote, folder, summary)
            found = job.rows(source.query) if source.query else job.files()
        if not (found or source.allow_empty):
            what = "the query gave no rows" if source.query else "there are no files"
            raise PaxcastError(f"{remote.label}: {what}. If that can be right, set `allow_empty`.")
    except PaxcastError as error:
        message = f"The source {name} could not be read, and the next run will try again. {error}"
        file_alarms.record_refusal(dataset, message, detector)
        summary.warnings.append(message)


@contextmanager
def _scratch() -> Iterator[Path]:
    # A transfer that was left behind may still hold a file.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def _fetch(remote: Remote, query: str | None, folder: Path) -> list[Path]:
    """Make local copies of all that is at an address."""
    _check_query(remote, query)
    if query:
        copy = Path(tempfile.mkdtemp(dir=folder), "query")
        if not save_query(remote, query, limits.FIRST_DATE, copy):
            raise PaxcastError(f"{remote.label}: the query gave no rows.")
        return [copy]
    copies = {Path(tempfile.mkdtemp(dir=folder), file.name): file for file in list_files(remote)}
    if not copies:
        raise PaxcastError(f"{remote.label}: there are no files.")
    for copy, file in copies.items():
        download(remote, file, copy)
    return list(copies)


def _drop_stale_alarms(dataset: Dataset) -> None:
    """Drop the alarms that a file had nothing new, since a source's rows are read again by design."""
    file_alarms.withdraw(dataset, lambda alarm: alarm.detector == "stale")


def _check_query(remote: Remote, query: str | None) -> None:
    if remote.is_database and not query:
        raise PaxcastError(
            f"{remote.label} is no address of files. If it is a database, give a SELECT with --query "
            "(setting `query`)."
        )
    if query and not remote.is_database:
        raise PaxcastError(f"{remote.label} is an address of files, so it takes no query.")


@dataclass
class _Pull:
    """One pull from a source. Its watermarks are stored in the transaction that stores its rows."""

    dataset: Dataset
    name: str
    source: SourceSettings
    remote: Remote
    folder: Path
    summary: Summary

    def rows(self, query: str) -> bool:
        """Run the query from a little before its watermark, the last day with actuals that it has given."""
        file, mark = self.folder / self.name, self._watermarks().get("last day")
        overlap = timedelta(self.source.overlap_days)
        since = date.fromisoformat(mark) - overlap if mark else limits.FIRST_DATE
        digest = save_query(self.remote, query, since, file)
        if digest is None:
            return False
        # Rows that were part of a day will be all of it tomorrow, so they are read again then.
        zone = self._settings.timezone or inbox.operators_zone(self.dataset)
        rows = f"{digest} {today(zone)} {self._settings.include_today}"
        if rows == self._watermarks().get("rows"):
            return True
        try:
            self._ingest_rows(file, mark)
        except inbox.Refused as error:
            if not error.is_held:
                raise
            # The watermark stays, so these days come again until they are corrected or accepted.
            inbox.refuse(self.dataset, file, error, self.summary)
        self._record("rows", rows)
        return True

    def _ingest_rows(self, file: Path, mark: str | None) -> None:
        with self.dataset.home.store.transaction() as db:
            receipt = self._ingest(file)
            if receipt.content == "bookings" and "booking_id" not in receipt.columns:
                raise PaxcastError(
                    "A booking that is pulled twice must be known again, so select its key as `booking_id`."
                )
            [(last,)] = db.execute("SELECT arg_max_null(last_day, batch) FROM batches").fetchall()
            if last and len(split_at_since(self.source.query or "")) > 1:
                self._record("last day", max(last.isoformat(), mark or ""))
        self.summary.receipts.append(receipt)

    def files(self) -> bool:
        """Ingest the files that are new or have changed. A refused one is set aside, as in the inbox."""
        listed, seen = list_files(self.remote), self._watermarks()
        for file in listed:
            key, copy = _digest(file.path.encode()), self.folder / file.name
            if file.version and file.version == seen.get(key):
                continue
            download(self.remote, file, copy)
            with copy.open("rb") as bytes_:
                content = hashlib.file_digest(bytes_, "sha256").hexdigest()[:16]
            # A file that was only touched or copied again must not undo the corrections that followed it.
            if content not in (seen.get(key), seen.get(f"{key} content")):
                try:
                    with self.dataset.home.store.transaction():
                        receipt = self._ingest(copy)
                        self._record(f"{key} content", content)
                    self.summary.receipts.append(receipt)
                except inbox.Refused as error:
                    inbox.refuse(self.dataset, copy, error, self.summary)
                    self._record(f"{key} content", content)
            self._record(key, file.version or content)
            copy.unlink(missing_ok=True)
        return bool(listed)

    @property
    def _settings(self) -> InputSettings:
        own = self.source.input.model_dump(exclude_unset=True) if self.source.input else {}
        whole = {"include_today": True} if self.source.include_today else {}
        return overridden(self.dataset.settings.input, own | whole)

    def _ingest(self, file: Path) -> Receipt:
        receipt = inbox.ingest_file(self.dataset, file, self._settings)
        _drop_stale_alarms(self.dataset)
        return replace(receipt, warnings=tuple(each for each in receipt.warnings if each.check != "stale"))

    @property
    def _identity(self) -> str:
        """The key of the source's watermarks. It changes with what is read, so that the pull starts again."""
        written = self.source.model_dump_json(include={"url", "query", "input"}, exclude_defaults=True)
        return f"{self.name} {_digest(written.encode())}"

    def _watermarks(self) -> dict[str, str]:
        with self.dataset.home.store.read() as db:
            query = "SELECT item, mark FROM watermarks WHERE dataset = ? AND source = ?"
            return dict(db.execute(query, [self.dataset.name, self._identity]).fetchall())

    def _record(self, item: str, mark: str) -> None:
        key = [self.dataset.name, self._identity, item]
        with self.dataset.home.store.transaction() as db:
            db.execute("DELETE FROM watermarks WHERE dataset = ? AND source = ? AND item = ?", key)
            db.execute("INSERT INTO watermarks VALUES (?, ?, ?, ?)", [*key, mark])


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
