"""How a fleet is divided into shards, and what the first shard keeps of the others.

A shard is a range of the ids' hashes, so each is a random sample of the fleet. Each has a state of its own.
The first makes the fleet-wide decisions, and its state names the folder with the others' states.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Ints, Texts
from paxcast.data.draws import keys_of
from paxcast.data.state.storable import stored

_LEAST_FILL = 1 / 4
"""Emptier shards are merged. They are half full after a split, so a fleet does not go to and fro."""


@stored("sharding", lambda fields: fields.pop("incidents", None))
@dataclass(frozen=True)
class Sharding:
    """The number of shards, and what the first shard's state records of the others."""

    count: int = 1
    """The number of shards. It is a power of two, so that a shard splits into whole shards."""
    beside: dict[str, str] = field(default_factory=dict)
    """The series that each new one borrows from (setting `like`). The two stay in one shard."""
    folder: str = ""
    """The folder of the other shards' states. Empty before their first fit."""
    versions: int = 0
    champion: int = 0
    """The dataset's version numbers. A shard's own lag where only another shard made a version."""
    series: int = 0
    actuals: int = 0
    digest: str = ""
    """The count of the other shards' series and actuals, and a hash of those."""

    def of(self, ids: Texts | list[str]) -> Ints:
        """Return [series] the shard of each."""
        high = keys_of(self.beside.get(name, name) for name in ids) >> np.uint64(32)
        return np.asarray(high * np.uint64(self.count) >> np.uint64(32), dtype=np.int64)

    def resized(self, series: int, most: int, like: Mapping[str, str]) -> Self:
        """Return the sharding for a fleet of so many `series`, with at most `most` in the average shard.

        >>> [Sharding(4).resized(series, 100, {}).count for series in (99, 100, 400, 401, 1601)]
        [1, 4, 4, 8, 32]
        """
        needed = 1 << (max(series - 1, 0) // most).bit_length()
        count = self.count if _LEAST_FILL * most * self.count <= series and needed <= self.count else needed
        beside = {} if count == 1 else _roots(self.beside | dict(like))
        return replace(self, count=count, beside=beside)


def _roots(links: dict[str, str]) -> dict[str, str]:
    """Follow each chain of links to its end. A ring ends at its least name."""
    roots = {}
    for name in links:
        chain = [name]
        while (following := links.get(chain[-1])) is not None and following not in chain:
            chain.append(following)
        roots[name] = chain[-1] if following is None else min(chain[chain.index(following) :])
    return roots
