"""Starting processes of paxcast's own, in a way that Linux, macOS and Windows all have."""

import subprocess
import sys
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
