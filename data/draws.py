"""Random numbers that depend only on (seed, series, day), so any order of running gives the same."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from paxcast.data.arrays import Floats, Ints

Keys = NDArray[np.uint64]


def keys_of(names: Iterable[str]) -> Keys:
    """Hash each name to 64 bits, the same on every machine."""
    digests = b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, dtype="<u8").astype(np.uint64)


def uniform(keys: Keys, day: int | Ints, seed: int, purpose: str) -> Floats:
    """Draw from (0, 1) for each key and day, which broadcast. Different purposes are independent."""
    salt = keys_of([f"{seed}:{purpose}"])
    bits = _mix(_mix(keys ^ salt) + np.asarray(day, dtype=np.int64).astype(np.uint64))
    return ((bits >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52


def _mix(bits: Keys) -> Keys:
    """The SplitMix64 finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
