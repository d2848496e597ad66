"""The expectations that a file is held to, and their results, for its receipt and the Data Docs."""

import logging
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, time
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from paxcast.data import limits
from paxcast.data.arrays import Ints
from paxcast.data.ingest.receipt import Check
from paxcast.data.settings import Expectation

KNOWN_AHEAD = "known:"
"""The prefix of a column known ahead, which keeps the user's names apart from paxcast's."""
DATES = ("ds", "booked_on", "cancelled_on", "as_of", "cutoff")
_MEASURES = {"y": "the value", "guests": "guests", "bookings": "bookings", "capacity": "the capacity"}
_ABOUT_CELLS = re.compile(
    r"expect_column_(values_to_(not_)?(be_(null|between|in_set)|match_regex(_list)?)"
    r"|value_lengths_to_(be_between|equal)|pair_values_(a_to_be_greater_than_b|to_be_equal))"
)
Broken: TypeAlias = list[tuple["Rule", Ints | None]]
Counter: TypeAlias = Callable[["Rule", Ints | None], "Counts"]


@dataclass(frozen=True)
class Rule:
    """An expectation, what to say of a row that fails it, and what then happens."""

    name: str
    kwargs: dict[str, Any]
    reason: str
    on_failure: str = "reject"
    suspects: str = "true"
    """Selects in SQL the only rows that can fail, with {0} and {1} for the columns that it judges."""

    @property
    def judges_each_row(self) -> bool:
        """Whether its verdict on a row rests on that row's cells alone. A mean or `mostly` needs them all."""
        whole = {"mostly", "row_condition", "result_format"} & {*self.kwargs}
        return bool(_ABOUT_CELLS.fullmatch(snake_case(self.name))) and not whole


def row_rules(columns: list[str]) -> list[Rule]:
    """List the built-in rules for a batch with these columns."""
    first, last = (datetime.combine(day, time()) for day in (limits.FIRST_DATE, limits.LAST_DATE))
    readable = {"column": "fault", "description": "Every cell can be read"}
    rules = [Rule("expect_column_values_to_be_null", readable, "", suspects="{0} IS NOT NULL")]
    for name in columns:
        if name in DATES:
            span = f"{limits.FIRST_DATE.year} to {limits.LAST_DATE.year}"
            rules.append(_between(name, first, last, f"{name} is in {span}", f"{name} is outside {span}"))
        elif name in _MEASURES:
            rules.append(_between(name, 0, None, f"{name} is not negative", f"{_MEASURES[name]} is negative"))
        if name in _MEASURES or name == "forecast" or name.startswith(KNOWN_AHEAD):
            reason = f"{_MEASURES.get(name, name)} is beyond {limits.VALUE:g}"
            rules.append(_between(name, -limits.VALUE, limits.VALUE, f"{name} is of a real size", reason))
    for later, earlier, or_equal, reason in (
        ("ds", "booked_on", True, "booked after the day of travel"),
        ("cancelled_on", "booked_on", True, "cancelled before it was booked"),
        ("ds", "cutoff", False, "the day forecast is not after the cutoff"),
    ):
        if later in columns and earlier in columns:
            ordered = {
                "column_A": later,
                "column_B": earlier,
                "or_equal": or_equal,
                "ignore_row_if": "either_value_is_missing",
                "description": f"{later} follows {earlier}",
            }
            follows = "expect_column_pair_values_a_to_be_greater_than_b"
            rules.append(Rule(follows, ordered, reason, suspects="{0} < {1}" if or_equal else "{0} <= {1}"))
    return rules


def own_rules(columns: list[str], own: tuple[Expectation, ...]) -> list[Rule]:
    """List the user's rules for a batch with these columns."""
    return [_own_rule(wish) for wish in own if set(columns_of(wish)) <= set(columns)]


def columns_of(wish: Expectation | Rule) -> list[str]:
    """Name the columns that an expectation needs."""
    single = [wish.kwargs[key] for key in ("column", "column_A", "column_B") if key in wish.kwargs]
    return [*single, *wish.kwargs.get("column_list", ())]


def holds(column: str, description: str) -> Rule:
    """Make a rule that warns where a column of flags is false."""
    kwargs = {"column": column, "value_set": [True], "description": description}
    return Rule("expect_column_values_to_be_in_set", kwargs, column, "warn")


def snake_case(name: str) -> str:
    """Spell an expectation's class as its type."""
    return re.sub(r"(?<=[a-zA-Z])(?=[A-Z])", "_", name).lower()


def _between(column: str, low: Any, high: Any, description: str, reason: str) -> Rule:
    description = re.sub(r"[^\w :]", "_", description)
    kwargs = {"column": column, "min_value": low, "max_value": high, "description": description}
    outside = f"({{0}} < '{low}'" + (")" if high is None else f" OR {{0}} > '{high}')")
    return Rule("expect_column_values_to_be_between", kwargs, reason, suspects=outside)


def _own_rule(wish: Expectation) -> Rule:
    arguments = ", ".join(f"{key}={value}" for key, value in wish.kwargs.items())
    reason = f"fails {snake_case(wish.name)}({arguments[:200]})"
    return Rule(wish.name, dict(wish.kwargs), reason, wish.on_failure)


class Counts(NamedTuple):
    """Row count, with the missing and failing counts for a rule."""

    rows: int
    missing: int
    failing: int


@dataclass
class Validation:
    """The suites run on one file."""

    file: str
    recorded: bool = True
    """Whether the rows that fail are kept for people to read, as they are in a workspace."""
    documented: bool = True
    """Whether the results go into the Data Docs. If not, a rule that nothing can fail need not run."""
    checks: list[Check] = field(default_factory=list)
    _pages: list[tuple[Any, Any]] = field(default_factory=list)
    """Each suite and its results."""

    def run(self, name: str, frame: pd.DataFrame, rules: list[Rule], count: Counter | None = None) -> Broken:
        """Return the rules that `frame` breaks, each with the index of its failing rows, if it has any.

        Where `frame` stands for a longer table, `count` gives that table's counts from the failing rows.
        """
        broken, checks, page = _suites().run(name, frame, rules, count)
        self.checks += checks
        self._pages.append(page)
        return list(broken)

    def publish(self, folder: Path) -> Path:
        """Add the results to the Data Docs in `folder`, which keep the latest few, and return their index."""
        _suites().publish(self.file, self._pages, folder.resolve())
        return folder / "index.html"


def _suites() -> ModuleType:
    """Import Great Expectations on first use. If that fails, the installation is at fault, not a file."""
    show_warning = warnings.showwarning
    try:
        return import_module("paxcast.data.ingest.suites")
    except Exception as error:
        raise ImportError(f"Great Expectations cannot be imported ({error}). Install it again.") from error
    finally:
        # Its import sends all of the program's warnings to a log that shows nothing.
        if warnings.showwarning is not show_warning:
            logging.captureWarnings(False)
