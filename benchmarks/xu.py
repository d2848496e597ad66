"""The experiments of Xu, Lu and Giannakis, "Online scalable Gaussian processes with conformal prediction"."""

import bisect
import copy
import math

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.datasets import DATA
from paxcast.data.arrays import Floats
from paxcast.models.online_gp import ConformalGP, OnlineGP, radius, score

_MISS_RATE, _FIRST = 0.1, 100


def sine(later_noise: float) -> tuple[Floats, Floats]:
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, (10_000, 1))
    return x, np.sin(x[:, 0]) + random.normal(0, np.repeat([0.1, later_noise], 5000))


def apple() -> tuple[Floats, Floats]:
    """Prices as they were quoted, before the four-for-one split of 2020."""
    prices = pd.read_csv(DATA / "benchmarks/aapl.csv")
    return 4 * prices[["Open", "High", "Low"]].to_numpy(), 4 * prices["Close"].to_numpy()


def comparators(gp: OnlineGP, x: Floats, y: Floats) -> dict[str, list[tuple[bool, float]]]:
    """Return (covered, size) per slot for the Bayes set and for the quantile of all past scores."""
    bayes, standard = [], []
    past: list[float] = []
    for point, label in zip(x, y, strict=True):
        (mean,), (variance,) = gp.predict(point[None])
        reach = ndtri(1 - _MISS_RATE / 2) * np.sqrt(variance)
        bayes.append((abs(label - mean) <= reach, 2 * reach))
        rank = math.ceil((1 - _MISS_RATE) * (len(past) + 1))
        threshold = past[rank - 1] if rank <= len(past) else np.inf
        standard.append((score(label - mean, variance) <= threshold, 2 * radius(threshold, variance)))
        bisect.insort(past, score(label - mean, variance))
        gp.update(point[None], np.array([label]))
    return {"Bayes set": bayes, "Standard conformal": standard}


def tracked(sets: ConformalGP, x: Floats, y: Floats) -> tuple[list[tuple[bool, float]], list[int]]:
    """Return (covered, size) per slot, and the slots at which the step was reset."""
    slots, resets = [], []
    for slot, (point, label) in enumerate(zip(x, y, strict=True), start=_FIRST + 1):
        low, high = sets.predict(point) or (0.0, 0.0)
        slots.append((sets.update(point, label), high - low))
        if sets.step_sizes.age[0] == 1 and slot > _FIRST + 1:
            resets.append(slot)
    return slots, resets


def main() -> None:
    data = {"Sine": sine(0.1), "Sine, noise doubles": sine(0.2), "AAPL": apple()}
    data["AAPL, log prices"] = np.log(data["AAPL"][0]), np.log(data["AAPL"][1])
    print("| Data | Sets | Coverage | In the second half | Median size | Resets at |")
    print("|---|---|---|---|---|---|")
    for name, (x, y) in data.items():
        gp = OnlineGP.fit(x[:_FIRST], y[:_FIRST])
        stream = x[_FIRST:], y[_FIRST:]
        runs = {method: (slots, []) for method, slots in comparators(copy.deepcopy(gp), *stream).items()}
        for steps in ("constant", "decaying"):
            sets = ConformalGP.create(copy.deepcopy(gp), _MISS_RATE, steps)
            runs[f"Tracked, {steps} step"] = tracked(sets, *stream)
        for method, (slots, resets) in runs.items():
            covered, sizes = np.array(slots).T
            print(
                f"| {name} | {method} | {covered.mean():.3f} | {covered[-(len(y) // 2) :].mean():.3f} "
                f"| {np.median(sizes):.3f} | {', '.join(map(str, resets))} |"
            )


if __name__ == "__main__":
    main()
