"""Eliades and Papadopoulos's STAGGER, SEA and ELEC results: `python -m benchmarks.eliades`."""

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from benchmarks.datasets import DATA
from paxcast.data.arrays import compiled
from paxcast.monitoring.detectors.histogram import Histogram

SIMULATIONS = 30


def stagger(rng, rows=1_200_000, chunk=10_000):
    """The three usual concepts. The paper does not define its fourth; ours is the first one's opposite."""
    x = rng.integers(3, size=(rows, 3))
    size, colour, shape = x.T
    first = (size == 0) & (colour == 0)
    concepts = [first, (colour == 1) | (shape == 0), size > 0, ~first]
    return np.eye(3)[x].reshape(rows, 9), np.choose(np.arange(rows) // chunk % 4, concepts)


def sea(rng, chunk=100_000):
    x = rng.uniform(0, 10, (4 * chunk, 3))
    return x, x[:, 0] + x[:, 1] <= np.repeat([8, 9, 7, 9.5], chunk)


def elec():
    table = pd.read_csv(DATA / "benchmarks/elec2.csv.gz")
    return table.drop(columns=["period", "class"]).to_numpy(), table["class"].to_numpy() == 1


def online_p_values(scores, tie_break):
    """Rank each score of one long stream among all before it, in O(n log n).

    >>> online_p_values(np.array([1.0, 2.0, 1.0, 0.0]), np.full(4, 0.5)).round(3).tolist()
    [0.5, 0.25, 0.667, 0.875]
    """
    return _rank_all(np.unique(-scores, return_inverse=True)[1], tie_break)


@compiled
def _rank_all(places, tie_break):
    """Count larger scores with a Fenwick tree. `places` number the distinct scores from the largest."""
    p = np.empty(len(places))
    tree, equal = np.zeros(len(places) + 1, dtype=np.int64), np.zeros(len(places), dtype=np.int64)
    for step, place in enumerate(places):
        equal[place] += 1
        above, node = 0, place
        while node > 0:
            above += tree[node]
            node -= node & -node
        node = place + 1
        while node < len(tree):
            tree[node] += 1
            node += node & -node
        p[step] = (above + tie_break[step] * equal[place]) / (step + 1)
    return p


def classify(x, y, training, threshold, floor, rng):
    """Predict until an alarm, then retrain on the next `training` rows. Return (accuracy, alarm rows)."""
    right, alarms, start = [], [], training
    x, tie_break = x.astype(np.float32), rng.random(len(y))
    while start < len(y):
        # Ten rows to split a node is the default of MATLAB's tree; the paper says only "default setting".
        tree = DecisionTreeClassifier(min_samples_split=10, random_state=0)
        tree.fit(x[start - training : start], y[start - training : start])
        length, over = training, []
        # How far the next alarm lies is not known, so ever longer stretches are tried.
        while not len(over) and (length == training or start + length < len(y)):
            length *= 4
            rows = slice(start, start + length)
            chances = tree.predict_proba(x[rows])
            of_label = (chances * (tree.classes_ == y[rows, None])).sum(axis=1)
            p = online_p_values(-of_label, tie_break[rows])
            over = np.flatnonzero(Histogram.create(1, floor=floor).follow(p[None])[0] > np.log(threshold))
        used = over[0] + 1 if len(over) else len(p)
        right.append((tree.classes_[chances.argmax(axis=1)] == y[rows])[:used])
        alarms += [start + used - 1] if len(over) else []
        start += used + training
    return np.concatenate(right).mean(), np.array(alarms, dtype=int)


def delays(alarms, chunk):
    """The first alarm in each chunk but the first is true, and any other false."""
    chunks, first = np.unique(alarms // chunk, return_index=True)
    return alarms[first[chunks > 0]] % chunk + 1


def _synthetic_row(name, streams, chunk, training, floor, rng):
    runs = [(*classify(x, y, training, 100, floor, rng), len(y) // chunk) for x, y in streams]
    waited = np.concatenate([delays(alarms, chunk) for _, alarms, _ in runs])
    chunks = sum(count for *_, count in runs)
    false = (sum(len(alarms) for _, alarms, _ in runs) - len(waited)) / chunks
    accuracy, found = np.mean([run[0] for run in runs]), len(waited) / (chunks - len(runs))
    return f"| {name} | {floor} | {accuracy:.2f} | {waited.mean():,.0f} | {found:.2f} | {false:.2f} |"


def main():
    rng = np.random.default_rng(2021)
    print("| Data | Floor | Accuracy | Mean delay | Drifts found | False alarms a chunk |")
    print("|---|---|---|---|---|---|")
    for floor in (0.1, 0):
        print(_synthetic_row("STAGGER", [stagger(rng)], 10_000, 300, floor, rng))
        print(_synthetic_row("SEA", (sea(rng) for _ in range(SIMULATIONS)), 100_000, 1000, floor, rng))
    print("\n| Data | Floor | Accuracy | Alarms |\n|---|---|---|---|")
    x, y = elec()
    for floor in (0.1, 0):
        accuracy, alarms = zip(
            *(classify(x, y, 300, 10, floor, rng) for _ in range(SIMULATIONS)), strict=True
        )
        print(f"| ELEC | {floor} | {np.mean(accuracy):.2f} | {np.mean([len(a) for a in alarms]):.0f} |")


if __name__ == "__main__":
    main()
