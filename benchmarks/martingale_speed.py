"""Simple Jumper updates across a fleet against crepes: `python -m benchmarks.martingale_speed`."""

import time
from collections.abc import Callable

import numpy as np
from crepes.martingales import EpsilonBettingFunction, SimpleJumper

from paxcast.monitoring.detectors.registry import DETECTORS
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

    def one_by_one() -> None:
        for stream in sample:
            same_bets.apply(stream)

    # Taking turns lets a busy machine slow both alike, and the best turn leaves out compilation.
    turns = [(_cpu_ns(fleet) / p.size, _cpu_ns(one_by_one) / sample.size) for _ in range(7)]
    ours, theirs = np.min(turns, axis=0).tolist()
    return {"paxcast_ns": ours, "crepes_ns": theirs, "ratio": theirs / ours}


def _cpu_ns(run: Callable[[], None]) -> int:
    began = time.process_time_ns()
    run()
    return time.process_time_ns() - began


if __name__ == "__main__":
    print("| paxcast, ns an update | crepes | Ratio |\n|---|---|---|")
    print("| {paxcast_ns:.1f} | {crepes_ns:,.0f} | {ratio:,.0f} |".format(**measure()))
