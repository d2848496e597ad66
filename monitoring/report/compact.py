"""Numbers and objects in as few bytes of the page as will draw them."""

import json
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup
from numpy.typing import ArrayLike

Numbers = list[Any]
"""Numbers and None, nested like the array that they came from."""


def numbers(values: ArrayLike, decimals: int) -> Numbers:
    """Round, with None for what is missing or infinite and no ".0" on what is whole."""
    rounded = np.round(np.asarray(values, dtype=float), decimals)
    known = np.isfinite(rounded)
    whole = known & (np.floor(rounded) == rounded) & (np.abs(rounded) < 1e15)
    cells = rounded.astype(object)
    cells[whole], cells[~known] = rounded[whole].astype(np.int64), None
    return list(cells.tolist())


def decimals_for(values: ArrayLike) -> int:
    """Return the decimals that keep at least three digits of the typical value, and cents below 100."""
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    typical = float(np.median(sizes)) if len(sizes) else 1.0
    return 0 if typical >= 100 else min(max(2 - int(np.floor(np.log10(typical))), 2), 8)


def script_json(value: Any) -> Markup:
    """Write JSON that cannot end or confuse the script element that holds it."""
    return htmlsafe_json_dumps(value, json.dumps, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
