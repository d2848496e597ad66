"""Names for the array types used everywhere, and a typed door to numba."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Texts = NDArray[np.object_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with numba, cached on disk and free of the GIL, so that threads can share the fleet.

    Give it only arrays and numbers. The cache pickles the arguments' types, and outlasts an upgrade that
    renames one of our classes.
    """
    import numba

    compile_ = partial(numba.njit, nogil=True, error_model="numpy")
    try:
        return cast(_Function, compile_(cache=True)(function))
    except RuntimeError:  # numba found no folder that it may write to.
        logging.getLogger(__name__).warning(
            "Compiled code cannot be kept, so runs start slowly. Set NUMBA_CACHE_DIR to a writable folder."
        )
        return cast(_Function, compile_()(function))
