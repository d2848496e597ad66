"""The expectations that a batch is held to, as plain data."""

import re
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

from paxcast.data import limits
from paxcast.data.reading.rows import KNOWN
from paxcast.data.settings import Expectation

NULL = "expect_column_values_to_be_null"
BETWEEN = "expect_column_values_to_be_between"
FOLLOWS = "expect_column_pair_values_a_to_be_greater_than_b"
DATES = ("ds", "booked_on", "cancelled_on", "as_of", "cutoff")
_MEASURES = {"y": "the value", "guests": "guests", "bookings": "bookings", "capacity": "the capacity"}
_ABOUT_CELLS = re.compile(
    r"expect_column_(values_to_(not_)?(be_(null|between|in_set)|match_regex(_list)?)"
    r"|value_lengths_to_(be_between|equal)|pair_values_(a_to_be_greater_than_b|to_be_equal))"
)


@dataclass(frozen=True)
class Rule:
    """An expectation, what to say of a row that fails it, and what then happens."""

    name: str
    kwargs: dict[str, Any]
    reason: str
    on_failure: str = "reject"

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it judges."""
        return tuple(columns_of(self))

    @property
    def judges_each_row(self) -> bool:
        """Whether its verdict on a row rests on that row's cells alone. A mean or `mostly` needs them all."""
        whole = {"mostly", "row_condition", "result_format"} & {*self.kwargs}
        return bool(_ABOUT_CELLS.fullmatch(snake_case(self.name))) and not whole


def row_rules(columns: list[str]) -> list[Rule]:
    """List the built-in rules for a batch with these columns."""
    first, last = (datetime.combine(day, time()) for day in (limits.FIRST_DATE, limits.LAST_DATE))
    readable = {"column": "fault", "description": "Every cell can be read"}
    rules = [Rule(NULL, readable, "")]
    for name in columns:
        if name in DATES:
            span = f"{limits.FIRST_DATE.year} to {limits.LAST_DATE.year}"
            rules.append(_between(name, first, last, f"{name} is in {span}", f"{name} is outside {span}"))
        elif name in _MEASURES:
            rules.append(_between(name, 0, None, f"{name} is not negative", f"{_MEASURES[name]} is negative"))
        if name in _MEASURES or name == "forecast" or name.startswith(KNOWN):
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
            rules.append(Rule(FOLLOWS, ordered, reason))
    return rules


def own_rules(columns: list[str], own: tuple[Expectation, ...]) -> list[Rule]:
    """List the user's rules for a batch with these columns."""
    return [_own_rule(wish) for wish in own if set(columns_of(wish)) <= set(columns)]


def columns_of(wish: Expectation | Rule) -> list[str]:
    """Name the columns that an expectation needs."""
    single = [wish.kwargs[key] for key in ("column", "column_A", "column_B") if key in wish.kwargs]
    return [*single, *wish.kwargs.get("column_list", ())]


def columns_judged(rules: list[Rule]) -> list[str]:
    """Name each column that any of the rules judges."""
    return [*dict.fromkeys(name for rule in rules for name in rule.columns)]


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
    return Rule(BETWEEN, kwargs, reason)


def _own_rule(wish: Expectation) -> Rule:
    arguments = ", ".join(f"{key}={value}" for key, value in wish.kwargs.items())
    reason = f"fails {snake_case(wish.name)}({arguments[:200]})"
    return Rule(wish.name, dict(wish.kwargs), reason, wish.on_failure)
