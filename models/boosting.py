"""Importing LightGBM and running its models, for the boosted member and the boosted error predictor."""

from functools import lru_cache
from typing import Any

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.errors import PaxcastError


def import_lightgbm() -> Any:
    """Import LightGBM, or say how to get the system's OpenMP library, which pip cannot install."""
    try:
        import lightgbm
    except OSError as error:
        if not any(name in str(error) for name in ("libgomp", "libomp", "lib_lightgbm")):
            raise
        raise PaxcastError(
            "LightGBM cannot start without the OpenMP library. Install it and run again: "
            "`apt install libgomp1` on Debian or Ubuntu, `dnf install libgomp` on Fedora, "
            "`brew install libomp` on macOS, or the Visual C++ Redistributable on Windows."
        ) from None
    return lightgbm


def predict_trees(text: str, x: Floats) -> Floats:
    """Run a model in LightGBM's text format on [case, feature]. The caller's threads share the cores."""
    return np.asarray(_booster(text).predict(x, num_threads=1))


@lru_cache(maxsize=12)
def _booster(text: str) -> Any:
    return import_lightgbm().Booster(model_str=text)
