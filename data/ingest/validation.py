"""Putting a file through Great Expectations, and keeping the results for its receipt and the Data Docs."""

from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from paxcast.data.ingest.receipt import Check
from paxcast.data.ingest.rules import Rule
from paxcast.data.ingest.validator import VALIDATOR

Broken: TypeAlias = list[tuple[Rule, list[int] | None]]


class Page(NamedTuple):
    """A suite and its results, as JSON."""

    suite: dict[str, Any]
    outcome: dict[str, Any]


class Counts(NamedTuple):
    """Of a table's rows, and of those with a gap in each rule's columns."""

    rows: int
    missing: dict[tuple[str, ...], int]

    @classmethod
    def of(cls, frame: pd.DataFrame, rules: list[Rule]) -> Self:
        gaps = {name: column.isna().to_numpy() for name, column in frame.items()}
        judged = {rule.columns: [gaps[name] for name in rule.columns] for rule in rules}
        missing = {names: int(np.count_nonzero(reduce(or_, each))) for names, each in judged.items()}
        return cls(len(frame), missing)


@dataclass
class Validation:
    """The suites run on one file."""

    file: str
    checks: list[Check] = field(default_factory=list)
    _pages: list[Page] = field(default_factory=list)

    def run(self, name: str, frame: pd.DataFrame, rules: list[Rule], whole: Counts | None = None) -> Broken:
        """Return the rules that `frame` breaks, each with the index of the rows to blame, if rows are.

        Where `frame` stands for the rows of a `whole`, the results give their shares of those.
        """
        broken, checks, page = VALIDATOR.call("run", name, frame, rules, whole)
        self.checks += checks
        self._pages.append(page)
        return list(broken)

    def adopt(self, other: "Validation") -> None:
        """Count another's results among these."""
        self.checks += other.checks
        self._pages += other._pages

    def publish(self, folder: Path) -> Path:
        """Add the results to the Data Docs in `folder`, which keep the latest few, and return their index."""
        VALIDATOR.call("publish", self.file, self._pages, folder.resolve())
        return folder / "index.html"
