"""Publishing a table to a database or a file server: once, by command, or after every night.

Writing the same rows again replaces them, so a delivery that was cut short can always be repeated.
"""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PurePosixPath

import pyarrow as pa

from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.flows.connectors.database import delete_rows, replace_rows
from paxcast.flows.connectors.files import upload
from paxcast.flows.connectors.remote import Remote
from paxcast.flows.results.tables import REBUILT, Choice
from paxcast.flows.results.writers import write_table
from paxcast.flows.settings.connectors import SinkSettings
from paxcast.flows.settings.secrets import is_url
from paxcast.flows.workspace import journal
from paxcast.flows.workspace.export import Extract, StoredNights
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.journal import Entry

_ONLY_DATABASES = "--table (setting `table`) names a table in a database, such as at sqlite:///bi.db."


def export(dataset: Dataset, extract: Extract, out: Path | str, table: str | None) -> int:
    """Write some rows to a file or an address, and return their number."""
    if isinstance(out, str) and is_url(out):
        return _send(dataset, extract, Remote.at(out, Path.cwd()), table)
    if table is not None:
        raise PaxcastError(_ONLY_DATABASES)
    with closing(extract.parts(dataset)) as parts:
        return write_table(parts, Path(out))


def _send(dataset: Dataset, extract: Extract, remote: Remote, table: str | None) -> int:
    if table is not None and not (remote.is_database and table):
        raise PaxcastError(_ONLY_DATABASES)
    suffix = ".parquet" if remote.is_database else PurePosixPath(remote.url.partition("?")[0]).suffix
    # By way of a local file, so that the workspace's database is not held while a slow server works.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        file = Path(folder, f"{extract.choice.table}{suffix}")
        rows = export(dataset, extract, file, None)
        if remote.is_database:
            replace_rows(remote, table or extract.choice.table, file, dataset.name, extract.choice.series)
        else:
            upload(remote, file)
    return rows


def publish(dataset: Dataset, entries: Sequence[Entry]) -> None:
    """Send each sink its entries of the journal. One that fails holds up no other."""
    faults: list[str] = []
    delivered: list[Entry] = []
    for name, sink in dataset.settings.sinks.items():
        try:
            for sent in _deliveries(
                dataset, sink, [each for each in entries if each.payload["sink"] == name]
            ):
                delivered += sent
        except PaxcastError as error:
            faults.append(f"Sink {name}: {error}")
    if faults:
        journal.remove(dataset, delivered)
        raise PaxcastError(" ".join(faults))


def _deliveries(dataset: Dataset, sink: SinkSettings, pending: list[Entry]) -> Iterator[list[Entry]]:
    """Send one sink's entries, oldest first, and yield them as they are delivered."""
    if not pending:
        return
    remote = Remote.at(sink.url, dataset.home.folder, sink.options, sink.timeout_seconds)
    if not remote.is_database:
        _check_unshared(dataset, sink)
    choice, by_night = Choice(sink.export, (), sink.quantiles, sink.periods), sink.by_night
    keeps_each = by_night and (remote.is_database or "{cutoff}" in remote.url)
    nights, table = StoredNights(dataset).ran_at, sink.table or sink.export
    for entries in [[entry] for entry in pending] if keeps_each else [pending]:
        cutoff = entries[-1].payload["cutoff"]
        cutoff = cutoff if keeps_each or not by_night else max(nights, default=cutoff)
        url = remote.url.replace("{cutoff}", str(to_date(cutoff))).replace("{dataset}", dataset.name)
        target, night = replace(remote, url=url), to_date(cutoff) if by_night else None
        withdrawn = cutoff not in nights if by_night else sink.export in REBUILT and not nights
        # Rows are replaced night by night, which would leave those of a night that now has none.
        if remote.is_database and (withdrawn or any(entry.payload.get("changed") for entry in entries)):
            delete_rows(target, table, dataset.name, night)
        if not withdrawn:
            _send(dataset, Extract(choice, night), target, sink.table)
        elif not remote.is_database:
            _send_empty(dataset, choice if nights else None, target)
        yield entries


def _send_empty(dataset: Dataset, like: Choice | None, remote: Remote) -> None:
    """Replace the file of a withdrawn night by one without rows. Not every server lets files be deleted."""
    empty = pa.table({"unique_id": pa.array([], pa.string()), "cutoff": pa.array([], pa.date32())})
    if like:
        with closing(Extract(like, "latest").parts(dataset)) as parts:
            empty = next(parts)[:0]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        file = Path(folder, f"withdrawn{PurePosixPath(remote.url.partition('?')[0]).suffix}")
        write_table([empty], file)
        upload(remote, file)


def _check_unshared(dataset: Dataset, sink: SinkSettings) -> None:
    """Refuse a sink whose file another sink would write too."""
    sharing = [
        other
        for name, settings in dataset.home.configuration.datasets.items()
        for other in settings.sinks.values()
        if (other.url, other.options) == (sink.url, sink.options)
        and (name == dataset.name or "{dataset}" not in sink.url)
    ]
    if len(sharing) > 1:
        raise PaxcastError(
            "Another sink writes the same file. Give each its own name, such as with {dataset}."
        )
