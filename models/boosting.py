"""Importing LightGBM and running its models, for the boosted member and the boosted error predictor."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.errors import PaxcastError

MOST_LEAVES = 32
_BLOCK = 256
_MISSING_GOES_LEFT, _MISSING_IS_NAN = 2, 8
"""Bits of LightGBM's decision_type."""
_DE_BRUIJN = 0x077CB531
"""Times a single bit, its top five bits tell which bit that was."""


def import_lightgbm() -> Any:
    """Import LightGBM, or say how to get the system's OpenMP library, which pip cannot install."""
    try:
        import lightgbm
    except OSError as error:
        if not any(name in str(error) for name in ("libgomp", "libomp", "lib_lightgbm")):
            raise
        raise PaxcastError(
            "LightGBM cannot start without the OpenMP library. Install it and run again: "
            "`apt install libgomp1` on Debian or Ubuntu, `dnf install libgomp` on Fedora, "
            "`brew install libomp` on macOS, or the Visual C++ Redistributable on Windows."
        ) from None
    return lightgbm


def predict_trees(text: str, x: Floats) -> Floats:
    """Return the raw scores of a model in LightGBM's text format, for [case, feature]."""
    return _parsed(text).predict(x.astype(np.float32, copy=False))


@dataclass(frozen=True)
class SmallTrees:
    """LightGBM regression trees with numeric splits, run as QuickScorer does (Lucchese et al., 2015).

    Each split that sends a case right rules out the leaves to its left. The leftmost of the rest wins.
    It gives LightGBM's results ten times as fast, and LightGBM would take a sixth of a large fleet's night.
    """

    ends: Ints
    """[tree] where its splits end."""
    feature: Ints
    threshold: Floats
    missing_left: Flags
    ruled_out: Ints
    """[split] a bit per leaf, from the left."""
    value: Floats
    """[tree, `_slot` of the leaf]"""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read LightGBM's text format."""
        trees = text.partition("end of trees")[0].split("\nTree=")[1:]
        splits: list[tuple[int, float, bool, int]] = []
        value, ends = np.zeros((len(trees), MOST_LEAVES)), []
        for tree, leaves in zip(trees, value, strict=True):
            lines = (line.partition("=") for line in tree.splitlines())
            _number_leaves({key: words.split() for key, _, words in lines}, splits, leaves)
            ends.append(len(splits))
        feature, threshold, missing_left, ruled_out = np.array(splits).reshape(-1, 4).T
        return cls(
            np.array(ends),
            feature.astype(np.int64),
            rounded_down(threshold),
            missing_left.astype(bool),
            ruled_out.astype(np.uint32),
            value,
        )

    def predict(self, x: Floats) -> Floats:
        """`x` is [case, feature] in single precision."""
        splits = self.feature, self.threshold, self.missing_left, self.ruled_out
        return _rule_out(np.ascontiguousarray(x.T), self.ends, *splits, self.value)


def _number_leaves(
    tree: dict[str, list[str]], splits: list[tuple[int, float, bool, int]], leaves: Floats
) -> None:
    """Number a tree's leaves from the left, filling `leaves` and adding to `splits`."""
    if len(tree["leaf_value"]) > MOST_LEAVES:
        raise ValueError(f"a tree may have at most {MOST_LEAVES} leaves")

    def visit(node: int, first: int) -> int:
        if node < 0:
            leaves[_slot(first)] = float(tree["leaf_value"][~node])
            return first + 1
        middle = visit(int(tree["left_child"][node]), first)
        threshold, decision = float(tree["threshold"][node]), int(tree["decision_type"][node])
        # A feature that was never missing in training counts as 0 when it is.
        missing_left = bool(decision & _MISSING_GOES_LEFT) if decision & _MISSING_IS_NAN else threshold >= 0
        splits.append((int(tree["split_feature"][node]), threshold, missing_left, 2**middle - 2**first))
        return visit(int(tree["right_child"][node]), middle)

    visit(0 if len(tree["leaf_value"]) > 1 else -1, 0)


def _slot(leaf: int) -> int:
    return (_DE_BRUIJN << leaf) % 2**32 >> 27


def rounded_down(threshold: Floats) -> Floats:
    """Return the single-precision thresholds that divide single-precision numbers as these do."""
    with np.errstate(over="ignore"):
        nearest = threshold.astype(np.float32)
    return np.where(nearest > threshold, np.nextafter(nearest, np.float32(-np.inf)), nearest)


@compiled
def _rule_out(
    x: Floats,
    ends: Ints,
    feature: Ints,
    threshold: Floats,
    missing_left: Flags,
    ruled_out: Ints,
    value: Floats,
) -> Floats:
    total, gone = np.zeros(x.shape[1]), np.empty(_BLOCK, dtype=np.uint32)
    block, none = np.zeros((len(x), _BLOCK), dtype=np.float32), np.uint32(0)
    for first in range(0, len(total), _BLOCK):
        sums = total[first : first + _BLOCK]
        for column in range(len(x)):
            for case in range(len(sums)):
                block[column, case] = x[column, first + case]
        for tree in range(len(ends)):
            for case in range(_BLOCK):
                gone[case] = none
            for split in range(ends[tree - 1] if tree else 0, ends[tree]):
                column, limit, leaves = feature[split], threshold[split], ruled_out[split]
                if missing_left[split]:
                    for case in range(len(sums)):
                        gone[case] |= leaves if block[column, case] > limit else none
                else:
                    for case in range(len(sums)):
                        gone[case] |= none if block[column, case] <= limit else leaves
            for case in range(len(sums)):
                leftmost = np.uint32(~gone[case] & (gone[case] + np.uint32(1)))
                sums[case] += value[tree, np.uint32(leftmost * np.uint32(_DE_BRUIJN)) >> np.uint32(27)]
    return total


_parsed = lru_cache(maxsize=12)(SmallTrees.parse)
