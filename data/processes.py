"""Starting processes of paxcast's own, in a way that Linux, macOS and Windows all have."""

import gc
import os
import runpy
import subprocess
import sys
import traceback
from collections.abc import Mapping, Sequence
from contextvars import Context
from functools import partial
from pathlib import Path
from typing import Any

OWN_GROUP: dict[str, Any]
"""Arguments of `Popen` that keep Ctrl+C, and other signals to this process's group, from the child."""
if sys.platform == "win32":
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    OWN_GROUP = {"start_new_session": True}


def python_module(name: str, *arguments: str) -> list[str]:
    """Return the command that runs a module. With -P, a file in the workspace cannot pass for a library."""
    return [sys.executable, "-P", "-m", name, *arguments]


def start_module(
    name: str, arguments: Sequence[str], env: Mapping[str, str], fork: bool, **options: Any
) -> subprocess.Popen[Any]:
    """Run a module in a child process, with `env` added to its environment. `options` are `Popen`'s.

    With `fork`, which needs Linux, the child stays a copy of this process, with all its imports.
    """
    if fork:
        # Popen calls this in the copy, where it would next start the command.
        options |= {"preexec_fn": partial(_run_forked, name, arguments, env), "restore_signals": False}
    return subprocess.Popen(python_module(name, *arguments), env={**os.environ, **env}, **options)


def _run_forked(name: str, arguments: Sequence[str], env: Mapping[str, str]) -> None:
    try:
        # The parent's locks and pipes must end with it. Their numbers stay taken, as objects still hold them.
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor in [int(link.name) for link in Path("/proc/self/fd").iterdir()]:
            if descriptor > 2:
                os.dup2(nothing, descriptor)
        # The parent's streams may hold text that it has yet to read or write.
        sys.stdin, sys.stdout, sys.stderr = os.fdopen(0), os.fdopen(1, "w"), os.fdopen(2, "w", 1)
        sys.argv[1:] = arguments
        os.environ.update(env)
        gc.freeze()
        gc.enable()
        Context().run(runpy.run_module, name, run_name="__main__")
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
