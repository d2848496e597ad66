"""Simple Jumper updates across a fleet against crepes: `python -m benchmarks.martingale_speed`."""

import time
from collections.abc import Callable

import numpy as np
from crepes.martingales import EpsilonBettingFunction, SimpleJumper

from paxcast.monitoring.detectors.table import DETECTORS
from paxcast.monitoring.settings import AlarmSettings


def measure(streams: int = 18_000, days: int = 365) -> dict[str, float]:
    """Return nanoseconds of CPU an update, and their ratio.

    The fleet is updated a day at a time and its capital read, as on a night. crepes gets whole streams, its
    fastest way, and only a sample of them, since it takes one at a time.
    """
    p = np.random.default_rng(0).random((days, streams))
    sample = np.ascontiguousarray(p.T[:50])
    same_bets = SimpleJumper(0.01, EpsilonBettingFunction([-1, 0, 1]))

    def fleet() -> None:
        jumper = DETECTORS["simple-jumper"](streams, AlarmSettings())
        for day in p:
            jumper.update(day)
            jumper.log_capital.max()

    ours = _fastest(fleet) / p.size
    theirs = _fastest(lambda: [same_bets.apply(stream) for stream in sample]) / sample.size
    return {"paxcast_ns": ours, "crepes_ns": theirs, "ratio": theirs / ours}


def _fastest(run: Callable[[], object]) -> float:
    """The best of five, which leaves out compilation."""
    times = []
    for _ in range(5):
        began = time.process_time_ns()
        run()
        times.append(time.process_time_ns() - began)
    return min(times)


if __name__ == "__main__":
    print("| paxcast, ns an update | crepes | Ratio |\n|---|---|---|")
    print("| {paxcast_ns:.1f} | {crepes_ns:,.0f} | {ratio:,.0f} |".format(**measure()))
