"""Nightly forecasts of travel demand and prices that say how sure they are."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from paxcast.data.errors import PaxcastError, PaxcastWarning
    from paxcast.forecasting import forecast
    from paxcast.plotting import plot
    from paxcast.workspace import Workspace, replay

__all__ = ["PaxcastError", "PaxcastWarning", "Workspace", "forecast", "plot", "replay"]

_MODULES = {
    "PaxcastError": "data.errors",
    "PaxcastWarning": "data.errors",
    "Workspace": "workspace",
    "forecast": "forecasting",
    "plot": "plotting",
    "replay": "workspace",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import paxcast` costs nothing."""
    if name not in _MODULES:
        raise AttributeError(f"module 'paxcast' has no attribute {name!r}")
    return getattr(import_module(f"paxcast.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    """List the names that a notebook should offer, though they are not yet imported."""
    return __all__
