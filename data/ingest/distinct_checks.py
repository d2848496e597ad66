"""Checking a long table through its distinct values.

A built-in rule judges a row by one or two of its cells. So Great Expectations need see each value, or pair
of values, only once, and its verdict holds for every row that has them.
"""

import numpy as np
import pandas as pd

from paxcast.data import long_tables, progress
from paxcast.data.arrays import Flags
from paxcast.data.ingest.rules import Rule
from paxcast.data.ingest.validation import Broken, Counts, Validation


def run_on_distinct(validation: Validation, name: str, frame: pd.DataFrame, rules: list[Rule]) -> Broken:
    """Do what `validation.run` does, to a frame that is indexed by position."""
    judged = list(dict.fromkeys(rule.columns for rule in rules))
    frame = long_tables.columns(frame, list(dict.fromkeys(sum(judged, ()))))
    whole = Counts.of(frame, rules)
    # The distinct pairs have every distinct value of their columns.
    widest = [names for names in judged if not any({*names} < {*others} for others in judged)]

    def is_first(part: slice) -> Flags:
        rows = frame.iloc[part]
        seen: Flags = np.all([long_tables.columns(rows, names).duplicated() for names in widest], axis=0)
        return ~seen

    with progress.step("Rows checked", len(frame)) as advance:
        first = long_tables.filled(len(frame), bool, is_first, advance)
        examples, shown = np.flatnonzero(first), np.zeros(len(frame), bool)
        for part in long_tables.slices(len(examples)):
            trial = Validation(validation.file)
            for rule, index in trial.run(name, frame.take(examples[part]), rules, whole):
                shown |= _alike(long_tables.columns(frame, rule.columns), index or [])
    if not shown.any():
        validation.adopt(trial)
        return []
    # Given every row that fails, its counts and examples are those of the whole file.
    return validation.run(name, long_tables.chosen(frame, shown), rules, whole)


def _alike(frame: pd.DataFrame, examples: list[int]) -> Flags:
    """Flag the rows that share each of their cells with some example."""
    alike: Flags = np.all([column.isin(column.take(examples)) for _, column in frame.items()], axis=0)
    return alike
