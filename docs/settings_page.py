"""Writes docs/reference/settings.md from the settings classes: `python docs/settings_page.py`."""

import ast
import inspect
import types
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Union, get_args, get_origin

import tomlkit

from paxcast.data.settings import Expectation, Section
from paxcast.flows.settings.configuration import Configuration
from paxcast.flows.settings.connectors import SinkSettings, SourceSettings
from paxcast.flows.settings.dataset import DatasetSettings

PAGE = Path(__file__).parent / "reference" / "settings.md"
OPENING = """\
# Settings

<!-- Written by `python docs/settings_page.py`. Edit the settings classes, not this page. -->

A workspace's settings are in `paxcast.toml`. Each `[datasets.NAME]` table is one dataset. What stands outside
those tables applies to every dataset, and a dataset may override it key by key:

```toml
country = "GB"

[alarms]
false_alarms_per_year = 0.1

[datasets.demand]
horizon = 90

[datasets.fares]
kind = "price"
policy.name = "weekly"
```

The sections from `[schedule]` on are the whole workspace's. A change applies from the next run, but restart
`paxcast serve` after changing the datasets, `[schedule]` or `[server]`. Some changes
bring a [new first fit](../methods/forecasting.md#the-first-fit).
"""
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def render():
    parts = [OPENING, _table("[datasets.NAME]", DatasetSettings, "One dataset.")]
    for owner in (DatasetSettings, Configuration):
        for name, field in owner.model_fields.items():
            if isinstance(field.default, Section):
                parts.append(_table(f"[{name}]", type(field.default)))
            if name == "input":
                parts.append(_table("[[input.expectations]]", Expectation))
                parts += [_table("[sources.NAME]", SourceSettings), _table("[sinks.NAME]", SinkSettings)]
    return "\n".join(parts)


def _table(title, section, about=None):
    about = about or section.__doc__.splitlines()[0]
    lines = [f"## `{title}`", "", about, "", "| Key | Default | Choices | Meaning |", "|---|---|---|---|"]
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section) or not field.repr:
            continue
        default = "required" if field.is_required() else _toml(field.get_default(call_default_factory=True))
        bounds = [
            f"{sign} {getattr(rule, key)}"
            for rule in field.metadata
            for key, sign in BOUNDS.items()
            if hasattr(rule, key)
        ]
        choices = ", ".join([*_choices(field.annotation), *bounds])
        meaning = " ".join(_docstrings(section).get(name, "").split()).replace("|", r"\|")
        lines.append(f"| `{name}` | {default} | {choices} | {meaning} |")
    return "\n".join([*lines, ""])


def _docstrings(section):
    """pydantic could collect these, but it would slow the start of every command."""
    [definition] = ast.parse(inspect.getsource(section)).body
    inherited = {} if section.__base__ is Section else _docstrings(section.__base__)
    return inherited | {
        field.target.id: after.value.value
        for field, after in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _toml(value):
    return "" if value in (None, (), {}, Path()) else f"`{tomlkit.item(value).as_string()}`"


def _choices(hint):
    origin = get_origin(hint)
    if origin is Literal:
        return [_toml(choice) for choice in get_args(hint)]
    if origin in (Union, types.UnionType, Annotated, dict):
        return [choice for part in get_args(hint) for choice in _choices(part)]
    return []


if __name__ == "__main__":
    PAGE.write_text(render())
