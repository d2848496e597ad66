"""Telling people of new incidents through Apprise: one message a run, and no address in any log."""

import hashlib
import logging
import re
from collections.abc import Sequence
from typing import Any

from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.wording import counted
from paxcast.flows.results.summary import Summary
from paxcast.flows.workspace import journal
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.journal import Entry
from paxcast.monitoring.alarm import Alarm

_LISTED = 10


def notification_for(opened: Sequence[Alarm], incidents: Sequence[Alarm]) -> dict[str, Any] | None:
    """Return the journal's payload for new alarms, without those that a fleet-wide incident covers."""
    covered = {alarm.topic for alarm in incidents if alarm.unique_id is None}
    news = [alarm for alarm in opened if alarm.unique_id is None or alarm.topic not in covered]
    lines = [(alarm.scope, f"{to_date(alarm.cutoff)}: {alarm.message}") for alarm in news]
    return {"count": len(news), "lines": sorted(lines)[:_LISTED], "told": []} if news else None


def notify(dataset: Dataset, entries: Sequence[Entry], summary: Summary) -> None:
    """Send each target one message of all that it has not yet been told."""
    unreached = []
    for place, url in enumerate(dataset.home.configuration.notify.targets(), 1):
        digest = hashlib.sha256(url.encode()).hexdigest()[:8]
        unsent = [entry for entry in entries if digest not in entry.payload["told"]]
        if not unsent:
            continue
        count = sum(entry.payload["count"] for entry in unsent)
        title = f"{dataset.label}: {counted(count, 'new incident')}"
        fault = _send(url, title, _message(dataset, unsent, count, summary))
        if fault and len(unsent) > 1:
            # An earlier message that the service will never take must not hold up the newest.
            fault = _send(url, title, _message(dataset, unsent[-1:], count, summary))
        if fault:
            unreached.append(f"Target {place} {fault}.")
            continue
        for entry in unsent:
            entry.payload["told"].append(digest)
        journal.amend(dataset, unsent)
    if unreached:
        raise PaxcastError(" ".join(unreached))


def _message(dataset: Dataset, entries: Sequence[Entry], count: int, summary: Summary) -> str:
    """List the first incidents of some entries, out of `count` in all."""
    lines = [line for _, line in sorted(line for each in entries for line in each.payload["lines"])[:_LISTED]]
    if count > len(lines):
        lines.append(f"And {count - len(lines):,} more.")
    lines += Summary(dataset.name, actions=summary.actions, version=summary.version).lines()
    return "\n".join([*lines, f"Report: {dataset.latest_report}"])


def broadcast(urls: Sequence[str], title: str, body: str) -> bool:
    """Send a message now, and say whether all took it. It skips the journal, which may be what failed."""
    return not [url for url in urls if _send(url, title, body)]


def _send(url: str, title: str, body: str) -> str | None:
    """Send a message to one Apprise URL, and return what went wrong, if anything."""
    import apprise

    # At their lower levels these loggers write whole addresses, tokens included.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    sender = apprise.Apprise()
    if not sender.add(url):
        return "is not an Apprise URL"
    # Apprise would send a message whole, however short the service wants it.
    for service in () if "overflow=" in url else sender:
        service.overflow_mode = apprise.OverflowMode.SPLIT
    sent = sender.notify(
        _without_mentions(body), title, apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT
    )
    return None if sent else "did not take the message"


def _without_mentions(text: str) -> str:
    """Keep a name such as @everyone or <!channel> from pinging people, by an invisible space within it."""
    return re.sub(r"[@!](?=\S)", "\\g<0>\u200b", text)
