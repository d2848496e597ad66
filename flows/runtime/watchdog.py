"""A small process that sends a message if its parent dies. A killed process cannot send its own.

It reads the message from a pipe, which the system closes however the parent ends. A parent that is
still alive stops the watchdog first.
"""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from subprocess import DEVNULL, PIPE, Popen

from paxcast.flows.settings.environment import OWN_GROUP, python_module


@contextmanager
def watchdog(urls: Sequence[str], title: str, body: str) -> Iterator[None]:
    """Send this message to the Apprise URLs if the process dies within the block."""
    if not urls:
        yield
        return
    with Popen(python_module(__name__), stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, **OWN_GROUP) as process:
        assert process.stdin is not None
        # Through the pipe, because anyone on the machine can read a command line.
        process.stdin.write(json.dumps([list(urls), title, body]).encode())
        process.stdin.flush()
        try:
            yield
        finally:
            process.kill()


if __name__ == "__main__":
    message = json.load(sys.stdin)
    from paxcast.flows.workspace.notifying import broadcast

    broadcast(*message)
