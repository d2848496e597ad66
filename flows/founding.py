"""Making a workspace, or adding a dataset to one."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from paxcast.data.errors import PaxcastError
from paxcast.data.store import Store
from paxcast.flows import configuration
from paxcast.flows.files import replacing
from paxcast.flows.home import Dataset, Home
from paxcast.flows.settings import DatasetSettings

_OPENING = """\
# The settings of a paxcast workspace. docs/settings.md lists them all.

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
_REMARKS = {"kind": '"demand", "price" or "bookings"', "horizon": "days ahead", "country": "public holidays"}


def found(folder: Path, name: str | None, values: Mapping[str, Any]) -> Dataset:
    """Add a dataset with these settings, named after its kind unless it is given a name."""
    values = configuration.merged({}, values)
    settings = configuration.checked(DatasetSettings, values)
    name = configuration.check_name(name or settings.kind)
    file = folder / configuration.FILE
    text = _OPENING
    if file.exists():
        if name.lower() in map(str.lower, Home.open(folder).configuration.datasets):
            raise PaxcastError(
                f"{folder} already has a dataset {name!r}. Edit {file.name} to change it, "
                "or add another with --dataset NAME."
            )
        text = file.read_text(encoding="utf-8-sig")
    table = tomlkit.item({"kind": settings.kind, "horizon": settings.horizon} | values)
    for key in _REMARKS.keys() & table.keys():
        table[key].comment(_REMARKS[key])
    text += "\n" + tomlkit.dumps({"datasets": {name: table}})
    configuration.parse(tomllib.loads(text))
    Store(folder).create()
    with replacing(file) as draft:
        draft.write_text(text, encoding="utf-8")
    dataset = Home.open(folder).dataset(name)
    dataset.folder("inbox").mkdir(parents=True, exist_ok=True)
    return dataset
