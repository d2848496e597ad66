"""Naming, finding and loading a user's function. It imports nothing slow, as the settings need it."""

import ast
import importlib
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

from paxcast.data.errors import PaxcastError

FAMILY = "python"
OPTIONS = ("seconds", "warm_up")
"""The arguments that are for paxcast. All others are the function's."""
Function = Callable[..., Any]


def name_of(function: Function) -> str:
    """Return the function's name as a pool member.

    >>> name_of(ast.parse)
    'python:ast:parse'
    """
    inner = getattr(function, "func", function)
    named = inner if hasattr(inner, "__qualname__") else type(inner)
    return f"{FAMILY}:{named.__module__}:{named.__name__}"


def with_names(section: Mapping[str, Any], workspace: Path | None = None) -> dict[str, Any]:
    """Put names in place of the functions in a [forecast] section.

    Each function is pickled with its own arguments. For a `workspace`, it must be importable instead.
    """
    named, names = dict(section), dict[int, str]()
    lists = {key: named[key] for key in ("pool", "extra") if isinstance(named.get(key), list | tuple)}
    functions = {id(each): each for members in lists.values() for each in members if callable(each)}
    if not functions or not isinstance(given := named.get("arguments", {}), Mapping):
        return named
    for key, function in functions.items():
        name = name_of(function)
        names[key] = f"{name}#{len(names) + 1}" if name in names.values() else name
    named |= {key: [names.get(id(each), each) for each in members] for key, members in lists.items()}
    arguments = {names.get(id(key), key): values for key, values in given.items()}
    for key, function in functions.items():
        if workspace is None:
            own = dict(arguments.get(names[key], {}))
            ours = {option: own.pop(option) for option in OPTIONS if option in own}
            arguments[names[key]] = ours | {"function": _pickled(partial(function, **own))}
        elif (root := _imported_from(function)) not in (None, workspace):
            named.setdefault("folder", str(root))
    return named | ({"arguments": arguments} if arguments else {})


def _imported_from(function: Function) -> Path | None:
    """Return the folder from which a later run can import the function, or refuse one that it cannot."""
    name = name_of(function)
    _, module, _ = name.split(":")
    with suppress(ImportError, AttributeError, ValueError):
        if module != "__main__" and resolve_name(name.removeprefix(f"{FAMILY}:")) is function:
            return root_of(module, search_path())
    raise PaxcastError(
        f"A workspace imports its models anew each night, and cannot import {name}. Define the function at "
        'the top level of a file beside paxcast.toml, and name it as "python:module:function".'
    )


def _pickled(function: Function) -> bytes:
    """Pickle a function for another process, with its code if that process could not import it."""
    import cloudpickle

    name = name_of(function).split(":")[1]
    module = sys.modules.get(name)
    unreachable = module is not None and PathFinder.find_spec(name.partition(".")[0]) is None
    if unreachable:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(
            f"{name_of(function)} runs in a process of its own, and cannot be sent there: {error}. "
            "Open files and connections inside the function"
        ) from None
    finally:
        if unreachable:
            cloudpickle.unregister_pickle_by_value(module)


def search_path(*first: Path) -> list[str]:
    """Return the folders in which modules are looked for."""
    return [str(folder.absolute()) for folder in (*first, *map(Path, sys.path))]


def root_of(module: str, path: list[str]) -> Path | None:
    """Return the folder from which a module is imported. None for a library, or if it is not found."""
    spec = PathFinder.find_spec(module.partition(".")[0], path)
    if spec is None:
        return None
    place = Path(next(iter(spec.submodule_search_locations or [spec.origin or ""])))
    return None if _is_library(module, str(place)) else place.parent


@dataclass(frozen=True)
class Sources:
    """A user's module and those beside it that it imports."""

    files: dict[str, Path]
    """By their paths from the folder that holds them."""
    imports: set[str]
    """The top-level names of all other modules that they import."""

    @classmethod
    def of(cls, module: str, path: list[str]) -> Self:
        root, found = root_of(module, path), cls({}, set())
        waiting, seen = {module.partition(".")[0]}, set[str]()
        while waiting:
            seen.add(name := waiting.pop())
            own = [*root.glob(f"{name}.py"), *root.glob(f"{name}/**/*.py")] if root else []
            if root is None or not own or root_of(name, path) != root:
                found.imports.add(name)
                continue
            for file in own:
                found.files[file.relative_to(root).as_posix()] = file
                waiting |= _imports(file) - seen
        return found


@contextmanager
def importing_from(path: list[str]) -> Iterator[None]:
    """Import from these folders, and then forget the user's modules, which may be edited before the next use.

    Only for the child process that runs the user's code.
    """
    before, loaded = sys.path.copy(), set(sys.modules)
    sys.path[:], sys.dont_write_bytecode = path, True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = before
        for name in sys.modules.keys() - loaded:
            file = getattr(getattr(sys.modules[name], "__spec__", None), "origin", None)
            if isinstance(file, str) and not _is_library(name, file):
                del sys.modules[name]


def _is_library(module: str, file: str = "") -> bool:
    installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return installed or module.partition(".")[0] in {"paxcast", *sys.stdlib_module_names}


def _imports(file: Path) -> set[str]:
    """Name the top-level modules that a file imports. One that is not Python fails later, when it is run."""
    names: list[str] = []
    with suppress(SyntaxError, ValueError, OSError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return {name.partition(".")[0] for name in names}
