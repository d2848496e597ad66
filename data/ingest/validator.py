"""Great Expectations in a child process.

Its import takes seconds and a sixth of a gigabyte. Apart, that goes on beside a command's own start and its
reading, and the memory is free again for the night.
"""

import sys
from importlib import import_module, util
from types import ModuleType

from paxcast.data.child_process import ChildProcess

_OPTIONAL = ("sqlalchemy", "boto3", "botocore", "pyspark", "google")
"""Great Expectations imports these if it can, for sources other than a frame."""


def _suites() -> ModuleType:
    try:
        return import_module("paxcast.data.ingest.suites")
    except Exception as error:
        raise ImportError(f"Great Expectations cannot be imported ({error}). Install it again.") from error


def _skip_unused_imports() -> None:
    """Only the expectations about distributions use scipy.stats, so it loads when they ask."""
    sys.modules.update(dict.fromkeys(_OPTIONAL))  # type: ignore[arg-type]
    if (spec := util.find_spec("scipy.stats")) and spec.loader:
        spec.loader = util.LazyLoader(spec.loader)
        vars(import_module("scipy"))["stats"] = sys.modules[spec.name] = util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])


VALIDATOR = ChildProcess("great_expectations", _suites, _skip_unused_imports)
