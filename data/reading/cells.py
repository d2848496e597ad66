"""What single cells hold. Columns are parsed one distinct value at a time, which keeps long files quick."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paxcast.data import limits
from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.long_tables import codes_used, looked_up
from paxcast.data.partitions import Partitions

Column: TypeAlias = "pd.Series[Any]"

TEXT = pd.StringDtype("pyarrow")
SCIENTIFIC = re.compile(r"[-+]?\d+(?:[.,]\d+)?[eE][-+]?\d+")
PLACEHOLDERS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "…", ":", "?", "x", "\\n", "(blank)", "(null)", "<na>"}
    | {"na", "n/a", "n.a.", "n.a", "#n/a", "#na", "nan", "nat", "null", "none", "missing", "unknown"}
    | {"no data", "nd", "n/d", "n.d.", "s/d", "k.a.", "not available", "tbd", "tbc"}
    | {"0000-00-00", "0000-00-00 00:00:00", "00.00.0000", "00/00/0000"}
)
_YES = {"1", "1.0", "true", "t", "yes", "y", "x", "ja", "si", "sí", "oui", "wahr", "vrai", "verdadero"}
_NO = {"0", "0.0", "false", "f", "no", "n", "nein", "non", "falsch", "faux", "falso"}
_FEWEST_SPECIMENS = 2000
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
    """Return the distinct cells of a column, and each row's position among them."""
    codes, places, cells = _coded(column)
    return looked_up(places, codes), cells


def _coded(column: Column) -> tuple[Ints, Ints, list[Any]]:
    """Return each row's code, each code's position among the distinct cells, and those."""
    if isinstance(coded := column.array, pd.Categorical):
        used = codes_used(coded)
        places = np.zeros(len(coded.categories) + 1 if len(used) else 0, coded.codes.dtype)
        places[used] = np.arange(len(used))
        return coded.codes, places, pd.Categorical.from_codes(used, dtype=coded.dtype).tolist()
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    return codes, np.arange(len(cells)), cells.tolist()


def _each(column: Column, read: Callable[[Any], object], dtype: type) -> Any:
    codes, places, cells = _coded(column)
    return looked_up(np.array([*map(read, cells)], dtype)[places], codes)


def where(column: Column, test: Callable[[Any], object]) -> Flags:
    """Flag the rows whose cell passes a test."""
    return np.asarray(_each(column, lambda cell: bool(test(cell)), bool))


def count_where(cells: Partitions, name: str, test: Callable[[Any], object]) -> int:
    """Count the rows of a table whose cell in a column passes a test."""
    return cells.count(lambda rows: where(rows[name], test))


def reads_as(column: Column, text: str) -> Flags:
    """Flag the rows whose cell has this text."""
    return where(column, lambda cell: text_of(cell) == text)


def labels(column: Column) -> "pd.Categorical[str]":
    """Read a column as text; an empty cell becomes ""."""
    codes, places, cells = _coded(column)
    merged, texts = pd.factorize(np.array([text_of(cell) for cell in cells], dtype=object))
    by_code = merged.astype(places.dtype)[places]
    return pd.Categorical.from_codes(looked_up(by_code, codes), pd.Index(texts), validate=False)


def references(column: Column) -> Column:
    """Read a column in which few cells are alike, such as booking numbers, as text. Blanks are missing."""
    if column.dtype.kind in "iu":
        return pd.Series(pd.arrays.ArrowStringArray(pa.array(column).cast(pa.string())))
    if column.dtype != TEXT:
        codes, cells = distinct(column)
        return pd.Series(pd.array([None if is_blank(cell) else text_of(cell) for cell in cells], TEXT)[codes])
    # pandas' `.str` would tie the column into a cycle, which holds its memory until a garbage collection.
    texts, column = pa.array(column), pd.Series(column.array.copy())
    plain = pc.and_not(
        pc.match_substring_regex(texts, "^[!-<>-~]+$"),
        pc.is_in(pc.ascii_lower(texts), pa.array(PLACEHOLDERS, texts.type)),
    )
    if (odd := ~np.asarray(plain.fill_null(False))).any():
        column[odd] = references(column[odd].astype(object)).array
    return column


def are_equal(one: Column, other: Column) -> bool:
    """Tell whether two columns hold the same cells, however each is coded."""
    (codes, cells), (other_codes, other_cells) = distinct(one), distinct(other)
    return np.array_equal(codes, other_codes) and [*map(text_of, cells)] == [*map(text_of, other_cells)]


def stacked(cells: pd.DataFrame, names: Sequence[str]) -> Column:
    """Put columns one below another."""
    if len(names) == 1:
        return cells[names[0]]
    chosen = cells[list(names)]
    numeric = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in chosen.dtypes)
    values = chosen.to_numpy(float if numeric else object).ravel("F")
    return pd.Series(values, dtype=values.dtype, copy=False)


def specimens(cells: Partitions, names: Sequence[str]) -> Column:
    """Return cells that show how some columns are written: of a long table, each distinct one.

    Where there are very many, as of timestamps, an evenly spaced choice from each partition stands for them.
    """
    if cells.npartitions == 1:
        return stacked(cells.first, names)
    most = max(limits.PART_ROWS // cells.npartitions, _FEWEST_SPECIMENS)
    found: dict[object, None] = {}
    for rows in cells:
        column = stacked(rows, names)
        some = _coded(column)[2] if column.dtype == "category" else column.unique()
        found |= dict.fromkeys(some[:: math.ceil(len(some) / most)])
    return pd.Series([*found], dtype=object)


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
