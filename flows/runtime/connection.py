"""Pointing Prefect at a server for the length of a command, without touching the user's profile."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from paxcast.data import progress
from paxcast.data.errors import PaxcastError
from paxcast.flows.runtime import servers
from paxcast.flows.runtime.caller import Caller, called_by
from paxcast.flows.settings import environment
from paxcast.flows.settings.secrets import without_passwords
from paxcast.flows.workspace.home import Home

_LIBRARIES = (
    "prefect.flow_engine",
    "prefect.task_engine",
    "great_expectations",
    "mlflow",
    "numba",
)


@contextmanager
def prefect_client(home: Home, api: str, login: str | None = None, temporary: bool = False) -> Iterator[None]:
    """Make flows, and the processes that they start, report to this API, with any `login` that is known."""
    environment.stop_usage_reports()
    folder = servers.prefect_folder(home)
    folder.mkdir(exist_ok=True)
    variables = {"PREFECT_HOME": str(folder), "PREFECT_API_URL": api}
    # By default a server that is lost midway holds a run up for five minutes. This rides out six seconds.
    variables["PREFECT_CLIENT_MAX_RETRIES"] = "2"
    if temporary:
        # It is of this very version.
        variables["PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED"] = "false"
    login = login or os.environ.get("PREFECT_API_AUTH_STRING") or servers.credentials()
    secret = {"PREFECT_API_AUTH_STRING": login} if login else {}
    with environment.defaults(variables), environment.overrides(secret):
        import prefect.settings

        # The environment is read on import, which may have happened before.
        named = {getattr(prefect.settings, name): os.environ[name] for name in variables | secret}
        with prefect.settings.temporary_settings(named):
            yield


def check_reachable() -> None:
    """Raise unless the server of `prefect_client` takes a request. It is asked once, without retries."""
    import prefect.settings

    once = prefect.settings.temporary_settings({"client.max_retries": 0, "api.request_timeout": 20})
    with once, prefect.get_client(sync_client=True) as client:
        client.hello().raise_for_status()


def describe_fault(api: str, error: BaseException) -> str:
    """Say in a sentence what is wrong with a Prefect server."""
    import httpx

    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, PaxcastError):
        return str(error)
    if isinstance(error, httpx.HTTPStatusError):
        fault = f"answered {error.response.status_code} {error.response.reason_phrase}"
        if error.response.status_code in (401, 403):
            fault += ". Check the password in PAXCAST_AUTH or PREFECT_API_AUTH_STRING"
            if error.response.status_code == 403:
                fault += ", and that the server has its name in PAXCAST_ALLOWED_HOSTS"
            if not os.environ.get("PREFECT_API_AUTH_STRING", "").isascii():
                fault += ": Prefect takes only ASCII characters"
    else:
        verb = "does not answer" if isinstance(error, httpx.TransportError) else "failed"
        fault = f"{verb} ({type(error).__name__}: {' '.join(str(error).split())[:200]})"
    return without_passwords(f"The Prefect server at {api} {fault}.")


def stop_recording(who: Caller, error: BaseException) -> None:
    """Do the rest of the work without Prefect, and warn of that once."""
    if who.recorded:
        who.recorded = who.deployed = False
        fault = describe_fault(os.environ.get("PREFECT_API_URL", "this machine"), error)
        who.warnings.append(f"{fault} The work was done without it, and is not in its dashboard.")


@contextmanager
def running_flows(home: Home, record: bool = True) -> Iterator[None]:
    """Let flows be called on this workspace: through Prefect if it is to `record` them, and can."""
    who = Caller(home, recorded=record and home.configuration.server.record_runs)
    with ExitStack() as stack, called_by(who):
        stack.enter_context(environment.loopback_without_proxy())
        if token := servers.served_token(home, os.environ.get("MLFLOW_TRACKING_URI", "")):
            login = {"MLFLOW_TRACKING_USERNAME": environment.TOKEN_USER, "MLFLOW_TRACKING_PASSWORD": token}
            stack.enter_context(environment.overrides(login))
        if who.recorded:
            try:
                with progress.step("Starting Prefect"):
                    _connect(home, stack)
            except Exception as error:
                stop_recording(who, error)
        if who.recorded:
            stack.callback(_flush)
        yield


def _connect(home: Home, stack: ExitStack) -> None:
    """Use the server of PREFECT_API_URL, else that of `paxcast serve`, else a temporary one."""
    # The first server to start builds the database.
    with home.lock("prefect"):
        served = servers.served(home).get("prefect")
        if api := os.environ.get("PREFECT_API_URL") or (served and f"{served}/api"):
            token = servers.served_token(home, api)
            stack.enter_context(prefect_client(home, api, token and environment.login(token)))
            check_reachable()
        else:
            server = servers.start_prefect(home, temporary=True)
            stack.callback(server.stop)
            stack.enter_context(prefect_client(home, f"{server.url}/api", server.login, temporary=True))
            _import_libraries()
            server.wait()


def _import_libraries() -> None:
    """Import what a run needs while its server starts, since both take seconds."""
    for name in _LIBRARIES:
        # One that is broken is reported where it is used.
        with suppress(Exception):
            import_module(name)


def _flush() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)
