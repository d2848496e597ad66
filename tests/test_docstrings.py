import doctest
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ("data", "models", "monitoring", "flows")
FILES = [file for layer in LAYERS for file in sorted((ROOT / layer).rglob("*.py"))]
MODULES = [
    ".".join(["paxcast", *file.relative_to(ROOT).with_suffix("").parts])
    for file in FILES
    if ">>> " in file.read_text(encoding="utf-8")
]
assert MODULES


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_the_docstrings_run(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed
