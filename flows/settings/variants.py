"""Other settings to compare with a dataset's own, as users write them."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from paxcast.data.errors import PaxcastError
from paxcast.flows.settings import configuration
from paxcast.flows.settings.configuration import merged, overridden
from paxcast.flows.settings.dataset import DatasetSettings

_UNCOMPARED = ("sources.", "sinks.", "label")
"""They bear on no replay, and the first two may hold secrets."""


def variants_of(
    own: DatasetSettings, dataset: str, changes: Sequence[str] | Mapping[str, Any], files: Sequence[Path]
) -> dict[str, DatasetSettings]:
    """Lay all `changes` together over a dataset's settings, and each file by itself. Name each result."""
    tables = [(str(file), _read(file, dataset)) for file in dict.fromkeys(files)]
    if len({file.name for file in files}) == len(tables):
        tables = [(Path(name).name, table) for name, table in tables]
    if isinstance(changes, Mapping) and changes:
        table: dict[str, Any] = reduce(merged, map(_nested, changes, changes.values()), {})
        tables.insert(0, (", ".join(f"{key}={_shown(v)}" for key, v in _flattened(table).items()), table))
    elif changes:
        tables.insert(0, (", ".join(changes), reduce(merged, map(_parsed, changes), {})))
    if not tables:
        raise PaxcastError("There is nothing to compare with. Give --set KEY=VALUE, or --config FILE.")
    variants = {name: overridden(own, table) for name, table in tables}
    for name, settings in variants.items():
        if parameters(settings) == parameters(own):
            raise PaxcastError(f"{name} changes no setting that bears on {dataset}'s forecasts.")
    return variants


def parameters(settings: DatasetSettings) -> dict[str, str]:
    """Return the settings that a replay uses, by dotted name. The data was read when it was ingested."""
    return {
        key: _shown(value)
        for key, value in _flattened(settings.model_dump()).items()
        if not key.startswith((*_UNCOMPARED, "input.")) or key == "input.missing"
    }


def _read(file: Path, dataset: str) -> dict[str, Any]:
    """Return what a file sets for the dataset of this name, or for its only one."""
    tables = configuration.read(file).datasets
    if dataset not in tables and len(tables) > 1:
        raise PaxcastError(f"{file} has several datasets, and none is named {dataset}.")
    return (tables.get(dataset) or next(iter(tables.values()))).model_dump(exclude_unset=True)


def _parsed(change: str) -> dict[str, Any]:
    key, _, value = change.partition("=")
    # A shell takes the quotes off a word.
    for text in [change, f'{key}="{value.strip()}"'][: 1 + bool(re.fullmatch(r" *\w[\w ,-]*", value))]:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            continue
    raise PaxcastError(
        f"Cannot read {change!r}. Write KEY=VALUE as in paxcast.toml, and in a shell put it in single "
        """quotes: --set 'forecast.pool=["theta"]'."""
    )


def _nested(key: str, value: Any) -> dict[str, Any]:
    first, _, rest = key.partition(".")
    return {first: _nested(rest, value) if rest else value}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return str(getattr(value, "__name__", value))
