"""Pointing Prefect at a server for the length of a command, without touching the user's profile."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from paxcast.data.errors import PaxcastError
from paxcast.flows import environment
from paxcast.flows.orchestration import addresses, servers
from paxcast.flows.orchestration.caller import Caller, called_by
from paxcast.flows.progress import Progress
from paxcast.flows.storage.home import Home

_TITLE = "Starting Prefect"


@contextmanager
def prefect_client(home: Home, api: str) -> Iterator[None]:
    """Make flows, and the processes that they start, report to this API."""
    folder = servers.prefect_folder(home)
    folder.mkdir(exist_ok=True)
    variables = {"PREFECT_HOME": str(folder), "PREFECT_API_URL": api}
    if secret := os.environ.get("PREFECT_API_AUTH_STRING") or servers.credentials():
        variables["PREFECT_API_AUTH_STRING"] = secret
    with environment.defaults(variables):
        import prefect.settings

        # The environment is read on import, which may have happened before.
        named = {getattr(prefect.settings, name): os.environ[name] for name in variables}
        with prefect.settings.temporary_settings(named):
            yield


def check_reachable(api: str) -> None:
    """Ask once, because Prefect's client would go on retrying."""
    import httpx

    try:
        httpx.get(f"{api.rstrip('/')}/health", timeout=10)
    except httpx.HTTPError as error:
        where = environment.without_passwords(api)
        raise PaxcastError(f"The Prefect server at {where} does not answer ({error}).") from None


@contextmanager
def running_flows(home: Home, progress: Progress, record: bool = True) -> Iterator[None]:
    """Let flows be called on this workspace: through Prefect if it is to `record` them, and can."""
    who = Caller(home, progress)
    with ExitStack() as stack, called_by(who):
        if record and home.configuration.server.record_runs:
            progress(_TITLE, 0, 1)
            try:
                _connect(home, stack)
            except (PaxcastError, OSError) as error:
                who.warnings.append(f"{error} The work was done without it, and is not in its dashboard.")
            else:
                who.recorded = True
                stack.callback(_flush)
            progress(_TITLE, 1, 1)
        yield


def _connect(home: Home, stack: ExitStack) -> None:
    """Use the server of PREFECT_API_URL, else that of `paxcast serve`, else a temporary one."""
    # The first server to start builds the database.
    with home.lock("prefect"):
        served = addresses.served(home).get("prefect")
        if api := os.environ.get("PREFECT_API_URL") or (served and f"{served}/api"):
            check_reachable(api)
            stack.enter_context(prefect_client(home, api))
            return
        server = servers.start_prefect(home, temporary=True)
        stack.callback(server.stop)
        stack.enter_context(prefect_client(home, f"{server.url}/api"))
        # The slow imports and the server's start share the wait.
        import paxcast.flows.orchestration.flows  # noqa: F401

        server.wait()


def _flush() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)
