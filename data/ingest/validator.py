"""Great Expectations in a child process.

Its import takes seconds and a sixth of a gigabyte. Apart, that goes on beside a command's own start and its
reading, and the memory is free again for the night.
"""

import sys
from importlib import import_module
from types import ModuleType

from paxcast.data.child_process import ChildProcess

_OPTIONAL = ("sqlalchemy", "boto3", "botocore", "pyspark", "google")
"""Great Expectations imports these if it can, for sources other than a frame."""
_FOR_DISTRIBUTIONS = ("scipy.stats", "altair")
"""Only the expectations about distributions use these, so they load when those ask."""


def _suites() -> ModuleType:
    try:
        return import_module("paxcast.data.ingest.suites")
    except Exception as error:
        raise ImportError(f"Great Expectations cannot be imported ({error}). Install it again.") from error


def _skip_unused_imports() -> None:
    sys.modules.update(dict.fromkeys(_OPTIONAL))  # type: ignore[arg-type]
    for name in _FOR_DISTRIBUTIONS:
        sys.modules.setdefault(name, _imported_on_first_use(name))


def _imported_on_first_use(name: str) -> ModuleType:
    """An `import` statement would already set off importlib's LazyLoader."""
    proxy = ModuleType(name)

    def load(attribute: str) -> object:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        if sys.modules.get(name) is proxy:
            del sys.modules[name]
        return getattr(import_module(name), attribute)

    vars(proxy)["__getattr__"] = load
    return proxy


VALIDATOR = ChildProcess("great_expectations", _suites, _skip_unused_imports)
