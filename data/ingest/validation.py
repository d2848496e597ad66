"""Putting a file through Great Expectations, and keeping the results for its receipt and the Data Docs."""

from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from paxcast.data.arrays import Ints
from paxcast.data.ingest.receipt import Check
from paxcast.data.ingest.rules import Rule

Broken: TypeAlias = list[tuple[Rule, Ints | None]]


class Page(NamedTuple):
    """A suite and its results, as JSON."""

    suite: dict[str, Any]
    outcome: dict[str, Any]


class Counts(NamedTuple):
    """Row count, with missing and failing counts for each rule."""

    rows: int
    missing: list[int]
    failing: list[int]


@dataclass
class Validation:
    """The suites run on one file."""

    file: str
    checks: list[Check] = field(default_factory=list)
    _pages: list[Page] = field(default_factory=list)

    def run(self, name: str, frame: pd.DataFrame, rules: list[Rule], whole: Counts | None = None) -> Broken:
        """Return the rules that `frame` breaks, each with the index of the rows to blame, if rows are.

        Where `frame` stands for the rows of a `whole`, the results give the counts and shares of those.
        """
        broken, checks, page = _suites().run(name, frame, rules, whole)
        self.checks += checks
        self._pages.append(page)
        return list(broken)

    def adopt(self, other: "Validation") -> None:
        """Count another's results among these."""
        self.checks += other.checks
        self._pages += other._pages

    def publish(self, folder: Path) -> Path:
        """Add the results to the Data Docs in `folder`, which keep the latest few, and return their index."""
        _suites().publish(self.file, self._pages, folder.resolve())
        return folder / "index.html"


def _suites() -> ModuleType:
    """Import Great Expectations on first use. If that fails, the installation is at fault, not a file."""
    try:
        return import_module("paxcast.data.ingest.suites")
    except Exception as error:
        raise ImportError(f"Great Expectations cannot be imported ({error}). Install it again.") from error
