"""From what a Python program hands over to a path or a pandas frame."""

import os
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd
import pyarrow as pa

from paxcast.data.errors import PaxcastError


class ArrowStream(Protocol):
    """A table of Polars, Arrow, DuckDB or any other library with Arrow's interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series[Any] | ArrowStream"


def path_or_frame(source: Source) -> Path | pd.DataFrame:
    """Return the path of a file, or a table as a pandas frame."""
    if isinstance(source, str | os.PathLike):
        return Path(source).expanduser()
    if isinstance(source, pd.Series):
        source = source.to_frame("y" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return source.to_timestamp() if isinstance(source.index, pd.PeriodIndex) else source
    if not hasattr(source, "__arrow_c_stream__"):
        fix = "Call its collect() first." if hasattr(source, "collect") else "Make a data frame of it."
        raise PaxcastError(
            f"The data is a {type(source).__name__}, not a file's path or a frame of pandas, Polars or "
            f"Arrow. {fix}"
        )
    try:
        table = pa.table(source)
    except pa.ArrowException as error:
        raise PaxcastError(
            f"The data is not a table ({error}). Give a frame with dates and values."
        ) from None
    # Whole numbers would become floats if one is missing.
    whole = {type_: pd.ArrowDtype(type_) for type_ in table.schema.types if pa.types.is_integer(type_)}
    frame: pd.DataFrame = table.to_pandas(types_mapper=whole.get, date_as_object=False)
    return frame
