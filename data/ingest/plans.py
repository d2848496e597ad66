"""Storing a file of plans: each adds to those in force, replaces its twin, or withdraws some."""

import math
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from paxcast.data.days import to_date
from paxcast.data.plans import RIVALS
from paxcast.data.reading.cells import quoted
from paxcast.data.reading.planning_files import WITHDRAW
from paxcast.data.store.ledger import Ledger
from paxcast.data.store.plans import covered_by
from paxcast.data.store.schema import VERSIONED
from paxcast.data.store.temporary import Rows
from paxcast.data.wording import Caution, counted

Row = dict[str, Any]

_GROUP = {kind: at for at, kinds in enumerate(RIVALS) for kind in kinds}
_SAID = ("plan", "amount", "note")


def store_plans(ledger: Ledger, rows: pd.DataFrame, last_actual: int | None) -> list[str]:
    """Merge a file's plans with those in force, and return notices for the receipt."""
    columns = list(VERSIONED["plans"])
    stored = ledger.db.execute("SELECT * FROM plans WHERE dataset = ?", [ledger.dataset]).df()
    held = {_key(plan): plan for plan in _records(stored[columns])}
    # Of two plans for a day the later counts. Within a file, the one for fewer series is the later.
    covered = covered_by(ledger.db, ledger.dataset, set(rows["unique_id"].dropna()))
    width = [math.inf if pd.isna(name) else len(covered[name]) for name in rows["unique_id"]]
    rows = rows.rename(columns={"start": "start_date", "end": "end_date"})
    rows = rows.assign(withdraws=rows["plan"] == WITHDRAW, rank=-np.array(width))
    given = _records(rows.sort_values(["known_on", "withdraws", "rank", "row"], na_position="first"))
    now, withdrawn = datetime.now(UTC).replace(tzinfo=None), 0
    notices: list[str] = []
    for at, plan in enumerate(given):
        if plan["plan"] == WITHDRAW:
            count = _withdraw(held, plan)
            withdrawn += count
            if not count:
                notices.append(
                    Caution(
                        f"Row {plan['row']} withdraws nothing: no plan with that id lies wholly within "
                        "its days."
                    )
                )
        elif not _is_held(held, plan):
            held[_key(plan)] = plan | {"received_at": now + timedelta(microseconds=at)}
    ledger.stage(
        "plans", Rows.of(ledger.db, pd.DataFrame(list(held.values()), columns=columns).astype(object))
    )
    ledger.merge("plans", f"SELECT rowid FROM {ledger.in_force('plans')}")

    standing = sum(plan["withdrawn_on"] is None for plan in held.values())
    gone = f"Withdrew {counted(withdrawn, 'plan')}. " if withdrawn else ""
    notices.append(f"{gone}In force from the next night on: {counted(standing, 'plan')}.")
    if last_actual is not None:
        tonight = pd.Timestamp(to_date(last_actual))
        if later := sum(plan["known_on"] is not None and plan["known_on"] > tonight for plan in given):
            notices.append(f"For {counted(later, 'row')}, that night must first reach `known_on`.")
    wide = sorted(name for name, series in covered.items() if series and series != [name])
    notices += [f"{quoted(name)} covers {len(covered[name]):,} series." for name in wide[:5]]
    return notices + _unknown_series(ledger, {name for name, series in covered.items() if not series})


def _records(frame: pd.DataFrame) -> list[Row]:
    rows = frame.to_dict("records")
    return [{str(name): None if pd.isna(value) else value for name, value in row.items()} for row in rows]


def _key(plan: Row) -> tuple[Any, ...]:
    return plan["unique_id"], plan["start_date"], plan["end_date"], _GROUP[plan["plan"]], plan["known_on"]


def _is_held(held: dict[tuple[Any, ...], Row], plan: Row) -> bool:
    """A plan that is sent again keeps the time at which it first came."""
    twin = held.get(_key(plan))
    return twin is not None and all(twin[name] == plan[name] for name in (*_SAID, "withdrawn_on"))


def _withdraw(held: dict[tuple[Any, ...], Row], order: Row) -> int:
    """End the plans with the same id within the order's days: at once, or from its `known_on`."""
    day = order["known_on"]
    ended = [
        key
        for key, plan in held.items()
        if plan["unique_id"] == order["unique_id"]
        and order["start_date"] <= plan["start_date"] <= plan["end_date"] <= order["end_date"]
        and (day is None or (plan["known_on"] or day) <= day <= (plan["withdrawn_on"] or day))
    ]
    for key in ended:
        if day is None:
            del held[key]
        else:
            held[key] = held[key] | {"withdrawn_on": day}
    return len(ended)


def _unknown_series(ledger: Ledger, named: set[str]) -> list[str]:
    """A plan may come before its series does, so a name that is not known is no reason to refuse it."""
    ids = [name for (name,) in ledger.ask("SELECT DISTINCT unique_id FROM actuals WHERE dataset = $dataset")]
    unknown = sorted(named) if ids else []
    notices = []
    for name in unknown[:5]:
        close = get_close_matches(name, ids, n=1)
        hint = f" Did you mean {quoted(close[0])}?" if close else ""
        notices.append(
            Caution(f"No series or group fits {quoted(name)}, so its plans do nothing for now.{hint}")
        )
    return notices + ([f"Nor are {len(unknown) - 5:,} more of its series known."] if unknown[5:] else [])
