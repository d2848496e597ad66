"""A pandas frame as a table of cells."""

from typing import Any

import numpy as np
import pandas as pd

from paxcast.data.partitions import Partitions
from paxcast.data.reading.table import Table, table_of


def framed(frame: pd.DataFrame) -> Table:
    header, cells = plain(frame)
    return table_of(header, Partitions([cells]))


def plain(frame: pd.DataFrame) -> tuple[list[Any], pd.DataFrame]:
    """Return a frame's names, and its cells with any index among them and nothing nested."""
    if isinstance(frame.index, pd.DatetimeIndex) or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header, frame = list(frame.columns), frame.copy(deep=False)
    frame.index, frame.columns = pd.RangeIndex(1, len(frame) + 1), pd.RangeIndex(len(header))
    for at in np.flatnonzero(frame.dtypes == np.dtype(object)).tolist():
        if pd.api.types.infer_dtype(frame[at]).startswith(("mixed", "unknown")):
            frame[at] = frame[at].map(lambda cell: cell if pd.api.types.is_scalar(cell) else str(cell))
    return header, frame
