"""How long work tells whoever is watching where it has got to."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Takes the work's title, the parts done, and the parts in all."""


def unwatched(title: str, done: int, total: int) -> None:
    """Tell nobody."""
