"""Whether other settings did better in a replay: the change in CRPS and coverage, with bootstrap intervals.

Nights share their luck, because their forecasts cover the same days. So whole blocks of nights are drawn
(the circular block bootstrap), and both sides always get the same ones.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.special import ndtri, stdtrit

from paxcast.data.arrays import Floats
from paxcast.monitoring.lead_ranges import lead_ranges

PRESENT = "present"
_DRAWS, _LEVEL = 2000, 0.975
_WEEK, _LEAST_BLOCKS = 7, 4
_LEAST_NIGHTS = 14
"""With fewer, blocks are too short to hold the luck that nights share, and no difference is called real."""
_COUNT, _CRPS, _INSIDE = range(3)


def sums_by_lead(scores: pa.Table, horizon: int) -> Floats:
    """Return [lead, sum] one night's count of scores, their CRPS, and how many fell inside the 90% range."""
    lead, y, low, high, crps = (scores[name].to_numpy() for name in ("lead", "y", "q05", "q95", "crps"))
    inside = (low <= y) & (y <= high)
    return np.column_stack([np.bincount(lead - 1, each, horizon) for each in (None, crps, inside)])


def comparison(sums: Mapping[str, Floats]) -> pd.DataFrame:
    """Return the `comparison` table from each variant's [night, lead, sum], over the leads that all have."""
    ranges = lead_ranges(min(each.shape[1] for each in sums.values()))
    rows = []
    for name, own in sums.items():
        for label, leads in ranges.items():
            pair = np.stack([each[:, np.array(leads) - 1].sum(axis=1) for each in (sums[PRESENT], own)], 1)
            if len(pair := pair[pair[..., _COUNT].all(axis=1)]):
                rows.append({"variant": name, "leads": label, **_figures(pair, leads[-1])})
    return pd.DataFrame(rows)


def _figures(pair: Floats, overlap: int) -> dict[str, Any]:
    """Compare [night, present and variant, sum]. Nights less than `overlap` apart forecast the same days."""
    nights = len(pair)
    length = max(min(2 * max(overlap, _WEEK), nights // _LEAST_BLOCKS), 1)
    sums, blocks = (
        pair[(np.arange(nights)[:, None] + np.arange(length)) % nights].sum(axis=1),
        nights // length,
    )
    drawn = np.random.default_rng(0).integers(nights, size=(_DRAWS, blocks))
    change, changes = _changes(pair.sum(axis=0)), _changes(sums[drawn].sum(axis=1))
    # The spread is understated where blocks are few, and where their ends cut through shared luck.
    apart = np.abs(np.arange(1 - overlap, overlap))
    kept = np.average(np.maximum(1 - apart / length, 0), weights=overlap - apart) * (1 - 1 / blocks)
    widening = stdtrit(blocks - 1, _LEVEL) / ndtri(_LEVEL) / np.sqrt(kept or np.nan)
    low, high = change + widening * (np.quantile(changes, [1 - _LEVEL, _LEVEL], axis=0) - change)
    total = pair[:, 1].sum(axis=0)
    return {
        "crps": total[_CRPS] / total[_COUNT],
        "coverage": total[_INSIDE] / total[_COUNT],
        **dict(zip(("change", "low", "high"), np.expm1([change[0], low[0], high[0]]), strict=True)),
        "coverage_change": change[1],
        "coverage_low": low[1],
        "coverage_high": high[1],
        "nights": nights,
    }


def _changes(sums: Floats) -> Floats:
    """Turn [..., present and variant, sum] into the log ratio of the CRPS, and the difference in coverage."""
    crps, coverage = (sums[..., at] / sums[..., _COUNT] for at in (_CRPS, _INSIDE))
    return np.concatenate([np.diff(np.log(crps + 1e-12)), np.diff(coverage)], axis=-1)


def verdicts(table: pd.DataFrame) -> list[str]:
    """Say of each variant, best first, whether it differs from the present settings over all leads."""
    whole = table[table["leads"] == table["leads"].iloc[0]].set_index("variant")
    rows = whole.drop(PRESENT).sort_values("change", kind="stable").to_dict("index")
    return [_verdict(str(name), row) for name, row in rows.items()]


def _verdict(name: str, row: Mapping[Any, float]) -> str:
    if row["change"] == row["coverage_change"] == 0:
        return f"{name} made no difference to these forecasts."
    size = f"its CRPS was {abs(row['change']):.1%} {'lower' if row['change'] < 0 else 'higher'}"
    if row["nights"] < _LEAST_NIGHTS:
        return f"{name} needs at least {_LEAST_NIGHTS} nights to tell whether the difference is real: {size}."
    size += f" (95% interval {row['low']:+.1%} to {row['high']:+.1%})".replace("-", "−")
    if row["low"] <= 0 <= row["high"]:
        return f"{name} is not clearly better or worse: {size}, which may be chance."
    return f"{name} is {'better' if row['change'] < 0 else 'worse'}, and the difference is real: {size}."
