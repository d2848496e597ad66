"""Checking a long table through the few rows that stand for all.

Most rules judge a row by one or two of its cells. A range that holds for the smallest and the largest value
holds for all. Otherwise Great Expectations need see each value, or pair of values, only once, and its verdict
holds for every row that has them.
"""

from collections.abc import Iterator
from functools import partial, reduce
from operator import and_, or_

import numpy as np
import pandas as pd

from paxcast.data import limits, progress
from paxcast.data.arrays import Flags, Ints
from paxcast.data.ingest.rules import BETWEEN, FOLLOWS, NULL, Rule, columns_judged, snake_case
from paxcast.data.ingest.validation import Broken, Counts, Validation
from paxcast.data.long_tables import among, chosen, columns, concatenated, extremes, numbers
from paxcast.data.partitions import Partitions

_ROWS_SHOWN = 1000
"""Of those that fail a rule, for the examples in the Data Docs."""


def run_on_examples(validation: Validation, name: str, table: Partitions, rules: list[Rule]) -> Broken:
    """Do what `validation.run` does, to a table indexed by position. Each rule must judge row by row."""
    table = table[columns_judged(rules)]
    shown, missing, done = [], np.zeros(len(rules), int), 0
    with progress.step("Rows checked", len(table)) as advance:
        for ends, gaps, rows in table.each(partial(_survey, rules=rules)):
            shown.append(ends)
            missing += gaps
            advance(done := done + rows)
    whole = Counts(len(table), missing.tolist(), [0] * len(rules))
    trial = Validation(validation.file)
    failed = {*columns_judged([rule for rule, _ in trial.run(name, concatenated(shown), rules, whole)])}
    # Dates beyond the limits are clipped for Great Expectations, and could then hide the closest pair.
    doubtful = [rule for rule in rules if failed & {*rule.columns} or not _has_extremes(rule, table.first)]
    if not doubtful:
        validation.adopt(trial)
        return []
    broken = _failing_rows(validation.file, name, table[columns_judged(doubtful)], doubtful)
    for rule, labels in broken:
        whole.failing[rules.index(rule)] = len(labels)
        shown.append(table.take(labels[:_ROWS_SHOWN]))
    examples = concatenated(shown)
    validation.run(name, examples[~examples.index.duplicated()].sort_index(), rules, whole)
    return [*broken]


def _has_extremes(rule: Rule, rows: pd.DataFrame) -> bool:
    kinds = "".join(rows[name].dtype.kind for name in rule.columns)
    name = snake_case(rule.name)
    return name == NULL or (name, kinds) in {(BETWEEN, "f"), (BETWEEN, "M"), (FOLLOWS, "MM")}


def _survey(rows: pd.DataFrame, rules: list[Rule]) -> tuple[pd.DataFrame, list[int], int]:
    """Return the rows with the extremes, the count of those with a gap for each rule, and that of all."""
    gaps = {name: column.isna().to_numpy() for name, column in rows.items()}
    ends, missing = set[int](), {}
    ranges = [rule for rule in rules if snake_case(rule.name) != NULL and _has_extremes(rule, rows)]
    for names in dict.fromkeys(rule.columns for rule in rules):
        absent: Flags = reduce(or_, map(gaps.__getitem__, names))
        missing[names] = int(np.count_nonzero(absent))
        # A rule may judge a gap too, or only a gap in one of two columns.
        both: Flags = reduce(and_, map(gaps.__getitem__, names))
        ends.update(int(flags.argmax()) for flags in (~absent, both, *(gaps[name] ^ both for name in names)))
        if any(rule.columns == names for rule in ranges):
            values = reduce(np.subtract, (rows[name].to_numpy() for name in names))
            ends.update(extremes(values, absent))
    return rows.take(sorted(ends)), [missing[rule.columns] for rule in rules], len(rows)


def _failing_rows(file: str, name: str, table: Partitions, rules: list[Rule]) -> list[tuple[Rule, Ints]]:
    failing: dict[int, list[pd.DataFrame]] = {}
    for examples in _distinct(table, rules):
        for rule, labels in Validation(file).run(name, examples, rules):
            assert labels is not None
            cells = chosen(columns(examples, rule.columns), among(examples, labels))
            failing.setdefault(rules.index(rule), []).append(cells.drop_duplicates())
    return [(rules[at], _rows_like(table, concatenated(failing[at]))) for at in sorted(failing)]


def _distinct(table: Partitions, rules: list[Rule]) -> Iterator[pd.DataFrame]:
    """Yield rows that have, between them, every value that the rules judge."""
    judged = list(dict.fromkeys(rule.columns for rule in rules))
    # The distinct pairs have every distinct value of their columns.
    widest = [names for names in judged if not any({*names} < {*others} for others in judged)]

    def firsts(rows: pd.DataFrame) -> pd.DataFrame:
        return chosen(rows, ~np.all([columns(rows, names).duplicated() for names in widest], axis=0))

    held = pd.DataFrame()
    for examples in table.each(firsts):
        held = firsts(concatenated([held, examples])) if len(held) else examples
        while len(held) >= limits.PART_ROWS:
            yield held[: limits.PART_ROWS]
            held = held[limits.PART_ROWS :]
    if len(held):
        yield held


def _rows_like(table: Partitions, examples: pd.DataFrame) -> Ints:
    """Return the labels of the rows that have the same cells as some example."""
    found = []
    for rows in table[list(examples.columns)]:
        rows = chosen(rows, np.all([rows[name].isin(examples[name]) for name in examples], axis=0))
        if examples.shape[1] > 1:
            rows = rows[pd.MultiIndex.from_frame(rows).isin(pd.MultiIndex.from_frame(examples))]
        found.append(numbers(rows.index))
    return np.concatenate(found)
