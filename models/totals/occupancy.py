"""The capacity of a total, which it has if its series make up whole groups, or series, that each have one."""

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Floats, Ints
from paxcast.models.issuing.issued import Issued


def daily_capacities(issued: Issued, members: sparse.csr_array, past: Ints) -> tuple[Floats, Floats]:
    """Return [row, day] the capacity on the `past` and coming days, and [row, lead] the chance of filling it.

    `members` is [row, series]. Both are NaN where it has no capacity, and the chance if it has several.
    """
    leads, sizes = issued.distribution.leads, members.sum(axis=1)
    own = np.repeat(issued.capacity[:, None], len(past) + len(leads), axis=1)
    if issued.daily_capacity is not None:
        own[:, len(past) :] = issued.daily_capacity
    if issued.past_capacity is not None:
        given = np.pad(issued.past_capacity, ((0, 0), (len(past), 0)), constant_values=np.nan)[
            :, -len(past) :
        ]
        own[:, : len(past)] = np.where(np.isnan(given), own[:, : len(past)], given)
    layers = [(sparse.eye_array(len(own), format="csr"), own, issued.over_own_capacity())]
    if (shared := issued.shared) and shared.chance is not None:
        theirs = shared.on(np.concatenate([past, issued.cutoff + leads])).capacity
        layers += [(shared.members(layer), theirs, shared.chance) for layer in range(shared.under.shape[1])]
    capacity, chance = np.full((len(sizes), own.shape[1]), np.nan), np.full((len(sizes), len(leads)), np.nan)
    for groups, capacities, chances in layers:
        whole = sparse.csr_array(members @ groups.T)
        whole.data = 1.0 * (whole.data == groups.sum(axis=1)[whole.indices])
        whole.eliminate_zeros()
        rows = np.flatnonzero(whole @ groups.sum(axis=1) == sizes)
        capacity[rows] = np.fmin(capacity[rows], whole[rows] @ capacities)
        rows = rows[whole[rows].sum(axis=1) == 1]
        chance[rows] = np.fmax(chance[rows], whole[rows] @ chances)
    return capacity, chance
