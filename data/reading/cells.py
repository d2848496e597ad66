"""What single cells hold: text, a placeholder for nothing, or yes and no."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Floats, Ints, Texts

Column: TypeAlias = "pd.Series[Any]"

SCIENTIFIC = re.compile(r"[-+]?\d+(?:[.,]\d+)?[eE][-+]?\d+")
PLACEHOLDERS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "…", ":", "?", "x", "\\n", "(blank)", "(null)", "<na>"}
    | {"na", "n/a", "n.a.", "n.a", "#n/a", "#na", "nan", "nat", "null", "none", "missing", "unknown"}
    | {"no data", "nd", "n/d", "n.d.", "s/d", "k.a.", "not available", "tbd", "tbc"}
    | {"0000-00-00", "0000-00-00 00:00:00", "00.00.0000", "00/00/0000"}
)
_YES = {"1", "1.0", "true", "t", "yes", "y", "x", "ja", "si", "sí", "oui", "wahr", "vrai", "verdadero"}
_NO = {"0", "0.0", "false", "f", "no", "n", "nein", "non", "falsch", "faux", "falso"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def text_of(cell: object) -> str:
    """Return a cell as trimmed text, with whole numbers and days written as a spreadsheet shows them."""
    if isinstance(cell, str):
        text = (cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE)).strip()
        # ="001" is how exports stop a spreadsheet from dropping the zeros.
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime) and cell.tzinfo is None and cell.time() == time():
        return cell.date().isoformat()
    return cell.isoformat() if isinstance(cell, date) else str(cell)


@lru_cache(maxsize=2**17)
def key_of(name: str) -> str:
    """Reduce a column's name to what identifies it: no case, accents, spaces or punctuation."""
    plain = unicodedata.normalize("NFKD", name.replace("%", "percent")).casefold()
    return re.sub(r"[\W_]", "", plain) or plain


def is_blank(cell: object) -> bool:
    """Tell whether a cell is empty or stands for a missing value."""
    return text_of(cell).casefold() in PLACEHOLDERS


def distinct(column: Column) -> tuple[Ints, list[Any]]:
    """Return each row's position among the distinct cells of a column, and those."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    return codes, cells.tolist()


def _each(column: Column, read: Callable[[Any], object], dtype: type) -> Any:
    codes, cells = distinct(column)
    return np.array([*map(read, cells)], dtype)[codes]


def where(column: Column, test: Callable[[Any], object]) -> Flags:
    """Flag the rows whose cell passes a test."""
    return np.asarray(_each(column, lambda cell: bool(test(cell)), bool))


def labels(column: Column) -> Texts:
    """Read a column as text; an empty cell becomes ""."""
    return np.asarray(_each(column, text_of, object))


def flag_of(cell: object) -> float:
    """Read yes as 1, no as 0 and anything else as NaN."""
    word = text_of(cell).casefold()
    return 1.0 if word in _YES else 0.0 if word in _NO else np.nan


def flags(column: Column) -> Floats:
    return np.asarray(_each(column, flag_of, float))


def quoted(cell: object) -> str:
    """Quote a cell in a message, shortened if it is long."""
    text = text_of(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: list[str], most: int = 20) -> str:
    """Quote the first few of many names."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
