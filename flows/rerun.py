"""Making a change to the past, and running again the nights that it withdrew."""

import json
from collections.abc import Callable
from typing import Any

from paxcast.data import progress
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.store.names import read_renames, redirected
from paxcast.flows.acknowledge import mark_as_expected
from paxcast.flows.repairs import carry_out, restore_champion, run_waiting_requests
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.decorators import task
from paxcast.flows.runtime.delivery import deliver
from paxcast.flows.runtime.opening import open_dataset
from paxcast.flows.workspace import journal
from paxcast.flows.workspace.changes import DRY_RUN, Change, changing
from paxcast.flows.workspace.checkpoint import read_open_alarms
from paxcast.flows.workspace.home import Home
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.renames import rename_in_settings
from paxcast.flows.workspace.upgrade import finish_upgrade
from paxcast.flows.workspace.withdrawal import PastNight
from paxcast.monitoring.policies.protocol import Request


def run_change(dataset: str, command: list[str], dry_run: bool, make: Callable[[Change], None]) -> Summary:
    """Make a change, run its nights again, and publish. A `command` that was cut short is only finished."""
    with open_dataset(dataset) as opened:
        # The entry for the report is there from the commit until all has been published.
        unfinished = opened.dataset.select("payload", "journal", "AND target = 'report' AND error IS NULL")
        resumed = (json.dumps(command),) in unfinished
        if not dry_run:
            finish_pending(opened)
        if resumed:
            opened.summary.notes.append("This was done before, and cut short. Only the rest is done now.")
        else:
            with changing(opened, dry_run) as change:
                make(change)
                journal.post(opened.dataset, "report", command)
        if dry_run:
            opened.summary.notes.append(DRY_RUN)
        else:
            finish_pending(opened)
            deliver(opened)
        return opened.summary


def finish_pending(opened: OpenDataset) -> None:
    """Do what the journal lists for the dataset itself. No other night may be run before that."""
    pending = journal.pending(opened.dataset)
    if "upgrade" in pending:
        finish_upgrade(opened, pending["upgrade"])
    for entry in pending.get("settings", ()):
        opened.summary.warnings += rename_in_settings(opened.dataset, *entry.payload)
        opened.dataset = Home.open(opened.dataset.home.folder).dataset(opened.dataset.name)
        journal.remove(opened.dataset, [entry])
    if "nights" in pending:
        _run_again(opened, pending["nights"])


def _run_again(opened: OpenDataset, entries: list[journal.Entry]) -> None:
    """Run each night with the files that it had, and then its repairs. Its entry goes once all is done."""
    nights = [PastNight.model_validate(entry.payload) for entry in entries]
    for done, (entry, night) in enumerate(zip(entries, nights, strict=True)):
        progress.report("Nights", done, len(nights))
        if not done or night.known != nights[done - 1].known:
            last = max(later.cutoff for later in nights if later.known == night.known)
            opened.load(range(night.cutoff, last + 1), night.known)
        if opened.checkpoint is None or opened.checkpoint.cutoff < night.cutoff:
            opened.commit(opened.run_night(night.cutoff, task, check_members=not done), None, night.told)
        run_waiting_requests(opened)
        repeated = opened.dataset.select("work", "by_hand", f"AND cutoff = '{to_date(night.cutoff)}'")
        for work in night.by_hand[len(repeated) :]:
            try:
                _repeat(opened, **work)
            except PaxcastError as error:
                said = f"The {work['flow']} of {to_date(night.cutoff)} was not repeated. {error}"
                opened.summary.warnings.append(said)
                opened.discard_changes()
        journal.remove(opened.dataset, [entry])
    progress.report("Nights", len(nights), len(nights))
    opened.reload()


def _repeat(opened: OpenDataset, flow: Any, reason: str, **given: Any) -> None:
    """Do again what a person asked for after the night."""
    with opened.dataset.home.store.read() as db:
        names = redirected(read_renames(db, opened.dataset.name))
    if flow == "rollback":
        restore_champion(opened, given["version"], reason)
    elif flow == "acknowledge":
        subjects = {(names.get(name) or name, kind) for name, kind in given["subjects"]}
        alarms = [a for a in read_open_alarms(opened.dataset) if (a.unique_id, a.kind) in subjects]
        if alarms:
            mark_as_expected(opened, alarms, to_date(given["until"]), reason)
    else:
        series = given["series"] and [names.get(name) or name for name in given["series"]]
        carry_out(opened, Request(flow, opened.state.cutoff, reason, series, given["shared"]), by_hand=True)
