"""Reading paxcast.toml, with messages that name the key at fault and its valid choices."""

import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from paxcast.data.errors import PaxcastError
from paxcast.data.settings import Section
from paxcast.flows.settings import operating
from paxcast.flows.settings.dataset import DatasetSettings

FILE = "paxcast.toml"

_Model = TypeVar("_Model", bound=BaseModel)


class Configuration(Section):
    """The whole of paxcast.toml."""

    datasets: dict[str, DatasetSettings]
    schedule: operating.ScheduleSettings = operating.ScheduleSettings()
    server: operating.ServerSettings = operating.ServerSettings()
    notify: operating.NotifySettings = operating.NotifySettings()
    retention: operating.RetentionSettings = operating.RetentionSettings()
    compute: operating.ComputeSettings = operating.ComputeSettings()


def read(file: Path) -> Configuration:
    """Read a file of settings. One that names no dataset describes a single one, "default"."""
    try:
        return parse(tomllib.loads(file.read_text(encoding="utf-8-sig")), file.absolute().parent)
    except OSError as error:
        raise PaxcastError(f"Cannot read {file}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise PaxcastError(f"{file} is not valid TOML: {error}.") from None
    except PaxcastError as error:
        raise PaxcastError(f"In {file}: {error}") from None


def parse(document: Mapping[str, Any], folder: Path = Path()) -> Configuration:
    """Merge each `[datasets.NAME]` over the shared keys, and check everything. Paths start from `folder`."""
    known = [*Configuration.model_fields, *DatasetSettings.model_fields]
    for key in document.keys() - set(known):
        raise PaxcastError(f"{key}: {_unknown(key, known)}")
    shared = {key: value for key, value in document.items() if key in DatasetSettings.model_fields}
    checked(DatasetSettings, shared)
    tables = document.get("datasets") or {"default": {}}
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise PaxcastError("datasets: write each dataset as a table with a name, such as [datasets.demand].")
    datasets = {
        check_name(name): checked(DatasetSettings, merged(shared, table), "datasets", name)
        for name, table in tables.items()
    }
    for name, each in datasets.items():
        forecast = each.forecast.model_copy(update={"folder": folder / each.forecast.folder.expanduser()})
        datasets[name] = each.model_copy(update={"forecast": forecast})
    rest = {key: value for key, value in document.items() if key not in shared}
    return checked(Configuration, rest | {"datasets": datasets})


def check_name(name: str) -> str:
    """Return a dataset's name if it can serve as one."""
    if not re.fullmatch(operating.NAME_PATTERN, name):
        raise PaxcastError(f"{name!r} cannot name a dataset. Use up to 40 letters, digits, - and _.")
    return name


def checked(model: type[_Model], values: Mapping[str, Any], *table: str) -> _Model:
    """Build settings from the values of a table, or say what is wrong with them."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = (
            f"{'.'.join(map(str, (*table, *fault['loc']))) or 'settings'}: {_explain(model, fault)}"
            for fault in error.errors()
        )
        raise PaxcastError("\n".join(faults)) from None


def overridden(settings: _Model, changes: Mapping[str, Any]) -> _Model:
    """Return the settings with some values changed. None means that an option was not given."""
    return checked(type(settings), merged(settings.model_dump(exclude_unset=True), changes))


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Lay one table over another, key by key at every depth."""
    result = dict(under)
    for key, value in over.items():
        if isinstance(value, Mapping):
            below = result.get(key)
            result[key] = merged(below if isinstance(below, Mapping) else {}, value)
        elif value is not None:
            result[key] = value
    return result


def _explain(model: type[BaseModel], fault: ErrorDetails) -> str:
    if fault["type"] == "extra_forbidden":
        for key in fault["loc"][:-1]:
            if key in model.model_fields:
                hint = model.model_fields[str(key)].annotation
                parts = (hint, *get_args(hint))
                model = next(part for part in parts if isinstance(part, type) and issubclass(part, BaseModel))
        return _unknown(str(fault["loc"][-1]), list(model.model_fields))
    if fault["type"] == "value_error":
        return fault["msg"].removeprefix("Value error, ").rstrip(".") + "."
    if fault["type"] == "missing":
        return "is required."
    wanted = {"tuple_type": "should be a list in [ ]", "model_type": "should be a table"}.get(
        fault["type"], fault["msg"].removeprefix("Input ")
    )
    # These hold URLs, and so may hold secrets.
    secret = fault["loc"][0] in ("notify", "sources", "sinks")
    return f"{wanted}." if secret else f"{wanted}, not {fault['input']!r}."


def _unknown(key: str, known: list[str]) -> str:
    guess = "".join(f" Did you mean {close}?" for close in get_close_matches(key, known, n=1))
    return f"there is no such setting.{guess} The choices here are {', '.join(known)}."
