"""Running fitted trees on millions of cases: the libraries' own results to the last bit, but sooner.

Both kernels take a block of cases through a tree together, so that the processor has no branch to guess.
They copy in loops, because numba takes many seconds to compile an assignment to a slice.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.state.storable import stored

MOST_LEAVES = 32
_BLOCK = 256
_MISSING_GOES_LEFT, _MISSING_IS_NAN = 2, 8
"""Bits of LightGBM's decision_type."""
_DE_BRUIJN = 0x077CB531
"""Times a single bit, its top five bits tell which bit that was."""


@stored("forest")
@dataclass(frozen=True)
class Forest:
    """A scikit-learn forest as arrays over all its nodes. A leaf is its own child."""

    roots: Ints
    depths: Ints
    feature: Ints
    threshold: Floats
    children: Ints
    """[node, left or right]"""
    value: Floats

    @classmethod
    def of(cls, forest: Any) -> Self:
        trees = [estimator.tree_ for estimator in forest.estimators_]
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        children = np.concatenate([np.c_[tree.children_left, tree.children_right] for tree in trees])
        own = np.arange(len(children))[:, None]
        return cls(
            roots.astype(np.uint32),
            np.array([tree.max_depth for tree in trees]),
            np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.uint32),
            _rounded_down(np.concatenate([tree.threshold for tree in trees])),
            np.where(children < 0, own, children + roots.repeat(sizes)[:, None]).astype(np.uint32),
            np.concatenate([tree.value[:, 0, 0] for tree in trees]),
        )

    def predict(self, x: Floats) -> Floats:
        """`x` is [case, feature] in single precision, without NaN."""
        nodes = self.feature, self.threshold, self.children, self.value
        return _walk(np.ascontiguousarray(x.T), self.roots, self.depths, *nodes) / len(self.roots)


@dataclass(frozen=True)
class SmallTrees:
    """LightGBM regression trees with numeric splits, run as QuickScorer does (Lucchese et al., 2015).

    Each split that sends a case right rules out the leaves to its left. The leftmost of the rest wins.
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
            _number({key: words.split() for key, _, words in lines}, splits, leaves)
            ends.append(len(splits))
        feature, threshold, missing_left, ruled_out = np.array(splits).reshape(-1, 4).T
        return cls(
            np.array(ends),
            feature.astype(np.int64),
            _rounded_down(threshold),
            missing_left.astype(bool),
            ruled_out.astype(np.uint32),
            value,
        )

    def predict(self, x: Floats) -> Floats:
        """`x` is [case, feature] in single precision."""
        splits = self.feature, self.threshold, self.missing_left, self.ruled_out
        return _rule_out(np.ascontiguousarray(x.T), self.ends, *splits, self.value)


def _number(tree: dict[str, list[str]], splits: list[tuple[int, float, bool, int]], leaves: Floats) -> None:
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


def _rounded_down(threshold: Floats) -> Floats:
    """Return the single-precision thresholds that divide single-precision numbers as these do."""
    with np.errstate(over="ignore"):
        nearest = threshold.astype(np.float32)
    return np.where(nearest > threshold, np.nextafter(nearest, np.float32(-np.inf)), nearest)


@compiled
def _walk(
    x: Floats, roots: Ints, depths: Ints, feature: Ints, threshold: Floats, children: Ints, value: Floats
) -> Floats:
    total, nodes = np.zeros(x.shape[1]), np.empty(_BLOCK, dtype=np.uint32)
    for first in range(0, len(total), _BLOCK):
        sums = total[first : first + _BLOCK]
        for tree in range(len(roots)):
            for case in range(_BLOCK):
                nodes[case] = roots[tree]
            for _ in range(depths[tree]):
                for case in range(len(sums)):
                    node = nodes[case]
                    right = x[feature[node], np.uint64(first + case)] > threshold[node]
                    nodes[case] = children[node, np.uint32(right)]
            for case in range(len(sums)):
                sums[case] += value[nodes[case]]
    return total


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
