"""Splitting work by series. Where the chunks run is the caller's choice, and never changes the result."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints

_CHUNK_SERIES = 250


def chunk_rows(series: int, size: int = _CHUNK_SERIES) -> list[Ints]:
    """Split the rows of a fleet into runs of at most `size`."""
    return [np.arange(first, min(first + size, series)) for first in range(0, series, size)]


def by_chunk(
    function: Callable[..., Floats], *arrays: Floats | Flags | Ints, size: int = _CHUNK_SERIES
) -> Floats:
    """Apply a function of [row, ...] arrays chunk by chunk, which keeps its temporaries small."""
    firsts = range(0, max(len(arrays[0]), 1), size)
    return np.concatenate([function(*(each[first : first + size] for each in arrays)) for first in firsts])


@dataclass(frozen=True)
class Job:
    """One function to call on many chunks."""

    title: str
    function: Callable[..., Any]
    arguments: Callable[[Ints], tuple[Any, ...]]
    """Makes the function's arguments for a chunk's rows, when its turn comes."""
    chunks: Sequence[Ints]
    fits: bool
    """True for slow work that holds the GIL and returns storable state; False for compiled forecasting."""
    folder: Path | None = None
    """Set if each call is the whole work of a shard, which writes its state there. The function then
    takes a runner for its own jobs as one more argument."""


class Runner(Protocol):
    def __call__(self, job: Job) -> Iterable[Any]:
        """Yield each chunk's result, in order."""


def in_turn(job: Job) -> Iterable[Any]:
    """Run the chunks one after another in this thread."""
    more = () if job.folder is None else (in_turn,)
    return (job.function(*job.arguments(rows), *more) for rows in job.chunks)
