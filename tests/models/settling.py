"""Settling a distribution against actuals, for the tests of calibrators and protection."""

from types import SimpleNamespace

import numpy as np

from paxcast.models.settled import Settled


def settle(day, issued, y, scale=None):
    tie_break = np.random.default_rng(day).random(issued.point.shape)
    pit = issued.pit(y[:, None], tie_break)
    scale = issued.scale if scale is None else scale
    members = np.log1p(issued.point)[..., None]
    coverage = SimpleNamespace(quantiles=issued.quantiles(), pit=pit, base_pit=pit)
    return Settled(day, issued.leads, y, issued.point, scale, members, coverage)
