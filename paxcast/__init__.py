"""Nightly forecasts of travel demand and prices that say how sure they are."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from paxcast.data.errors import PaxcastError
    from paxcast.workspace import Workspace, replay

__all__ = ["PaxcastError", "Workspace", "replay"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import paxcast` costs nothing."""
    if name not in __all__:
        raise AttributeError(f"module 'paxcast' has no attribute {name!r}")
    return getattr(import_module("paxcast.workspace"), name)
