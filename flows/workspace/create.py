"""Making a workspace, or adding a dataset to one."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomlkit

from paxcast.data.errors import PaxcastError
from paxcast.data.files import replacing
from paxcast.data.store.database import Store
from paxcast.flows.settings import configuration
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.workspace.home import Dataset, Home
from paxcast.models.forecasters.user_code import with_names

_OPENING = """\
# The settings of a paxcast workspace. docs/reference/settings.md lists them all.

[schedule]  # when `paxcast serve` runs the night
cron = "0 3 * * *"
timezone = "UTC"

# [policy]
# name = "on-alarm"  # or "weekly", "never", "s1" to "s6"

# [alarms]
# false_alarms_per_year = 0.2  # to tolerate, per series

# [notify]
# urls = ["slack://TokenA/TokenB/TokenC"]  # any Apprise URL; or set PAXCAST_NOTIFY
"""
_REMARKS = {"kind": '"demand", "price" or "bookings"', "country": "public holidays"}


def add_dataset(folder: Path, name: str | None, values: Mapping[str, Any], exist_ok: bool = False) -> Dataset:
    """Add a dataset with these settings, named after its kind unless it is given a name.

    A folder that has only a paxcast.toml, as from version control, gets a database for the datasets in it.
    With `exist_ok`, a dataset that is there with these settings is left as it is.
    """
    values, file, store = configuration.merged({}, values), folder / configuration.FILE, Store(folder)
    if isinstance(values.get("forecast"), Mapping):
        values["forecast"] = with_names(values["forecast"], workspace=folder)
    store.check_writable()
    if not store.path.exists() and any(folder.glob("issued/*/*.npz")):
        raise PaxcastError(f"{folder} has forecasts but no {store.path.name}. Restore it from a backup.")
    written = configuration.read(file).datasets if file.exists() else {}
    if written and not store.path.exists() and not values and name in (None, *written):
        name = name or next(iter(written))
    elif exist_ok and (name or values.get("kind", "demand")) in written:
        name = name or str(values.get("kind", "demand"))
        _check_same(name, written[name], values)
    else:
        text = file.read_text(encoding="utf-8-sig") if written else _OPENING
        if written and not tomllib.loads(text).get("datasets") and store.path.exists():
            # The dataset that has had no table would vanish beside one that has.
            text += f"\n[datasets.{next(iter(written))}]\n"
        name, text = _with_dataset(text, name, values)
        # The settings may come to hold tokens.
        with replacing(file.resolve(), private=not file.exists()) as draft:
            draft.write_text(text, encoding="utf-8")
    store.create()
    dataset = Home.open(folder).dataset(name)
    dataset.folder("inbox").mkdir(parents=True, exist_ok=True)
    return dataset


def _check_same(name: str, settings: DatasetSettings, values: dict[str, Any]) -> None:
    """Refuse settings that differ from the dataset's, since they would silently not apply."""
    present, wanted = (
        each.model_dump(mode="json") for each in (settings, configuration.overridden(settings, values))
    )
    if differences := list(_differences(present, wanted)):
        raise PaxcastError(
            f"The workspace already has a dataset {name!r}, in which {'; '.join(differences)}. Nothing was "
            f"changed. Edit {configuration.FILE} to change it, or name another folder or dataset."
        )


def _differences(present: dict[str, Any], wanted: dict[str, Any], table: str = "") -> Iterator[str]:
    for key, value in wanted.items():
        if (old := present.get(key)) == value:
            continue
        if key in ("sources", "sinks"):
            # Their addresses may hold passwords.
            yield f"the {key} differ"
        elif isinstance(old, dict) and isinstance(value, dict):
            yield from _differences(old, value, f"{table}{key}.")
        else:
            yield f"{table}{key} is {'unset' if old is None else repr(old)}, not {value!r}"


def _with_dataset(text: str, name: str | None, values: dict[str, Any]) -> tuple[str, str]:
    """Return the new dataset's name, and the settings with its table added."""
    document = tomllib.loads(text)
    shared = {key: document[key] for key in ("kind", "frequency", "horizon") if key in document}
    settings = configuration.checked(DatasetSettings, shared | values)
    name = configuration.check_name(name or settings.kind)
    if name.lower() in map(str.lower, document.get("datasets", ())):
        raise PaxcastError(
            f"The workspace already has a dataset {name!r}. Edit {configuration.FILE} to change it, "
            "or add another with --dataset NAME."
        )
    table = tomlkit.item({"kind": settings.kind, "horizon": settings.horizon} | values)
    for key, remark in (_REMARKS | {"horizon": f"{settings.frequency}s ahead"}).items():
        if key in table:
            table[key].comment(remark)
    text += "\n" + tomlkit.dumps({"datasets": {name: table}})
    configuration.parse(tomllib.loads(text))
    return name, text
