"""The nightly flow. Its docstring, like every flow's, is the description and the form in the dashboard."""

from datetime import UTC, date, datetime, timedelta

from paxcast.data import progress
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day
from paxcast.data.wording import counted
from paxcast.flows.engine.fleet import idle_through
from paxcast.flows.engine.steps import Night
from paxcast.flows.ingest import ingest_inbox, pull_sources
from paxcast.flows.repairs import run_waiting_requests
from paxcast.flows.rerun import finish_pending
from paxcast.flows.results.summary import Summary, span
from paxcast.flows.runtime.caller import caller
from paxcast.flows.runtime.decorators import flow, task
from paxcast.flows.runtime.delivery import deliver
from paxcast.flows.runtime.events import emit_requests
from paxcast.flows.runtime.failures import report_success
from paxcast.flows.runtime.opening import open_dataset
from paxcast.flows.workspace import corrections, file_alarms, journal
from paxcast.flows.workspace.changes import DRY_RUN
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.inbox import arrivals
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.publishing import report_is_outdated
from paxcast.flows.workspace.raw_files import remove_expired
from paxcast.flows.workspace.withdrawal import note_idle_run
from paxcast.monitoring.incidents import stale_days


@flow()
def nightly(
    dataset: str, as_of: date | None = None, scheduled: bool = False, dry_run: bool = False
) -> Summary:
    """Ingest the inbox, then settle, calibrate, watch and issue for every night not yet run.

    Args:
        dataset: Its name in paxcast.toml.
        as_of: The last day whose data may be used. None is the last day with actuals.
        scheduled: Whether a new day is expected, so that its absence is a data alarm.
        dry_run: Whether only to say what would be deleted, unlearned and run.
    """
    return _preview(dataset, as_of) if dry_run else _run_nights(dataset, None, as_of, scheduled)


@flow()
def reissue(dataset: str, as_of: date | None = None, dry_run: bool = False) -> Summary:
    """Ingest the inbox, and issue the last night again with all that is known now, such as a new plan.

    Args:
        dataset: Its name in paxcast.toml.
        as_of: The last day whose data may be used. If a new night is due, it is run instead.
        dry_run: Whether only to say what would change.
    """
    if dry_run:
        return _preview(dataset, as_of, again=True)
    return _run_nights(dataset, None, as_of, scheduled=False, again=True)


@flow()
def backfill(dataset: str, start: date | None = None, end: date | None = None) -> Summary:
    """Issue the forecasts of past nights, each from the data up to it. Nights already run stay as they are.

    Args:
        dataset: Its name in paxcast.toml.
        start: The first night of a dataset that has had none. Otherwise it goes on from its last.
        end: The last night. None is the last day with actuals.
    """
    return _run_nights(dataset, start, end, scheduled=False)


def _run_nights(
    dataset: str, start: date | None, end: date | None, scheduled: bool, again: bool = False
) -> Summary:
    with open_dataset(dataset, nightly=True) as opened:
        finish_pending(opened)
        run_waiting_requests(opened)
        pull_sources(opened.dataset, opened.summary)
        ingest_inbox(opened.dataset, opened.summary)
        opened.summary.notes += remove_expired(opened.dataset)
        if corrections.unlearn(opened):
            finish_pending(opened)
        if again and corrections.reissue(opened, end):
            finish_pending(opened)
        nights = find_nights_due(opened, start, end, scheduled)
        for done, day in enumerate(nights):
            progress.report("Nights", done, len(nights))
            run_waiting_requests(opened)
            # Each of its steps is a task: see flows/engine/steps.py.
            night = opened.run_night(to_day(day), task, check_members=not done)
            commit(opened, night)
        progress.report("Nights", len(nights), len(nights))
        raise_file_alarms(opened, end, scheduled, advanced=bool(nights))
        if opened.waiting:
            # A repair may take long, and tonight's forecasts do not depend on it.
            deliver(opened, only="forecasts")
            if caller().deployed:
                emit_requests(opened)
            else:
                run_waiting_requests(opened)
        deliver(opened)
        if scheduled and not opened.summary.failures:
            report_scheduled_run(opened)
        return opened.summary


def _preview(dataset: str, end: date | None, again: bool = False) -> Summary:
    with open_dataset(dataset) as opened:
        notes = opened.summary.notes
        if waiting := arrivals(opened.dataset):
            notes.append(
                f"{counted(len(waiting), 'file')} in the inbox will be ingested, and may add to this."
            )
        notes += remove_expired(opened.dataset, dry_run=True)
        corrections.unlearn(opened, dry_run=True)
        reissued = again and corrections.reissue(opened, end, dry_run=True)
        if not reissued and (nights := find_nights_due(opened, None, end, scheduled=False)):
            notes.append(f"{counted(len(nights), 'night')} will be run, {span(nights)}.")
        notes.append(DRY_RUN)
        return opened.summary


@task
def find_nights_due(opened: OpenDataset, start: date | None, end: date | None, scheduled: bool) -> list[date]:
    """List the cutoffs not yet run, and load their data.

    Nights without data are not run: issued forecasts are final, and the data may yet come.
    """
    dataset, summary = opened.dataset, opened.summary
    last_actual = last_actual_day(dataset.home.store, dataset.name)
    if last_actual is None:
        advice = f"Run `paxcast ingest FILE`, or put a file in {dataset.folder('inbox')}."
        raise PaxcastError(" ".join([*summary.warnings, f"{dataset.name} has no actuals yet.", advice]))
    frequency = dataset.settings.step
    last = last_actual if end is None else min(frequency.night(to_day(end)), last_actual)
    until = to_day(end) if end else to_day(date.today()) - 1 if scheduled else last_actual
    if (until := min(until, to_day(date.today()))) > last_actual and frequency.daily:
        last = idle_through(opened.shards(last_actual).fleet, dataset.settings, until)
    first = last if start is None else frequency.night(to_day(start))
    if opened.checkpoint is not None:
        done = opened.checkpoint.cutoff
        if (earliest := min(first, last)) <= done and not summary.nights:
            summary.notes.append(
                f"{dataset.name} was already run up to {to_date(done)}, and issued forecasts never change."
                + (" `paxcast replay` tries out the past." if earliest < done else "")
            )
        first = done + 1
    elif first > last:
        raise PaxcastError(f"The first night, {to_date(first)}, is after the last, {to_date(last)}.")
    if cutoffs := frequency.nights(first, last):
        opened.load(range(cutoffs[0], last + 1))
    return [to_date(cutoff) for cutoff in cutoffs]


@task
def commit(opened: OpenDataset, night: Night) -> None:
    """Store the night, whole or not at all."""
    opened.commit(night, cause=None)


@task
def raise_file_alarms(opened: OpenDataset, end: date | None, scheduled: bool, advanced: bool) -> None:
    """Open incidents for faults in the files, and for data that is overdue."""
    dataset, checkpoint = opened.dataset, opened.checkpoint
    with dataset.home.store.transaction() as db:
        if not advanced:
            note_idle_run(db, dataset)
        last_actual = last_actual_day(dataset.home.store, dataset.name)
        assert checkpoint is not None and last_actual is not None
        frequency = dataset.settings.step
        if end is not None:
            expected = due if (due := frequency.night(to_day(end))) > checkpoint.cutoff else last_actual
        else:
            waited = frequency.daily or to_day(date.today()) - last_actual >= stale_days(frequency)
            expected = frequency.night(
                last_actual, scheduled and waited and not advanced and _no_recent_night(dataset)
            )
        late = file_alarms.overdue(last_actual, expected) if expected > last_actual else None
        outcome = file_alarms.review(dataset, checkpoint.cutoff, advanced, late)
        if report_is_outdated(dataset):
            journal.post(dataset, "report")
    opened.summary.add(outcome)


@task
def report_scheduled_run(opened: OpenDataset) -> None:
    """Call the heartbeat address, and tell people of trouble that raised no alarm."""
    dataset, summary, warnings = opened.dataset, opened.summary, caller().take_warnings()
    summary.warnings += warnings
    undelivered = journal.pending(dataset).keys() - {"notification"}
    summary.warnings += report_success(dataset, summary.warnings if undelivered else warnings)


def _no_recent_night(dataset: Dataset) -> bool:
    [(ran,)] = dataset.select("max(ran_at)", "nights")
    patience = timedelta(hours=dataset.home.configuration.schedule.stale_hours)
    return bool(datetime.now(UTC) - ran.replace(tzinfo=UTC) >= patience)
