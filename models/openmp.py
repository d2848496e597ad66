"""LightGBM needs the system's OpenMP library, which pip cannot install."""

from collections.abc import Iterator
from contextlib import contextmanager

from paxcast.data.errors import PaxcastError


@contextmanager
def needing_openmp() -> Iterator[None]:
    """Import LightGBM within this, and a missing OpenMP gets a message that says what to install."""
    try:
        yield
    except OSError as error:
        if not any(name in str(error) for name in ("libgomp", "libomp", "lib_lightgbm")):
            raise
        raise PaxcastError(
            "LightGBM cannot start without the OpenMP library. Install it and run again: "
            "`apt install libgomp1` on Debian or Ubuntu, `dnf install libgomp` on Fedora, "
            "`brew install libomp` on macOS, or the Visual C++ Redistributable on Windows."
        ) from None
