"""The classes that can be saved, by their lasting names. `archive` does the saving."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from paxcast.data.errors import PaxcastError

Upgrade = Callable[[dict[str, Any]], None]

_Class = TypeVar("_Class", bound=type)
CLASSES: dict[str, type] = {}
NAMES: dict[type, str] = {}
_UPGRADES: dict[str, Upgrade] = {}


def stored(name: str, upgrade: Upgrade | None = None) -> Callable[[_Class], _Class]:
    """Let a dataclass be saved under `name`, which never changes, though the class may be renamed or moved.

    Fields may hold arrays, bytes, JSON scalars, lists, tuples, dicts and other stored dataclasses.

    Every release must open the files of all earlier ones. To add a field, give it a default. For any other
    change, pass an `upgrade`, which edits in place the fields of each instance that is read, old or new:

        def _upgrade(fields):
            if "mean" in fields:  # renamed
                fields["level"] = fields.pop("mean")
            fields.pop("count", None)  # removed
            fields.setdefault("trend", np.zeros_like(fields["level"]))  # added, with a row per series

    `Alarm` is also JSON in the table `pending_alarms`, so renaming a field of it needs a migration too.
    """

    def register(cls: _Class) -> _Class:
        if name in CLASSES:
            raise ValueError(f"two classes are stored as {name!r}")
        CLASSES[name], NAMES[cls] = cls, name
        if upgrade:
            _UPGRADES[name] = upgrade
        return cls

    return register


def renamed(**names: str) -> Upgrade:
    """Make the `upgrade` of a class whose fields were only renamed, each given as old="new"."""

    def upgrade(fields: dict[str, Any]) -> None:
        for old in names.keys() & fields.keys():
            fields[names[old]] = fields.pop(old)

    return upgrade


def instance(name: str, fields: dict[str, Any]) -> Any:
    """Make an instance of the class stored as `name` from the fields that were read."""
    if name not in CLASSES:
        raise PaxcastError(f"The stored state holds a {name!r}, unknown here. Upgrade paxcast.")
    if name in _UPGRADES:
        _UPGRADES[name](fields)
    if unknown := fields.keys() - {field.name for field in dataclasses.fields(CLASSES[name])}:
        raise PaxcastError(f"A stored {name!r} has an unknown field {min(unknown)!r}. Upgrade paxcast.")
    return CLASSES[name](**fields)
