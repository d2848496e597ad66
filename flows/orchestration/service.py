"""`paxcast serve`: the servers, the deployments, and the runner that executes them."""

import asyncio
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from paxcast.flows.orchestration.missed_nights import MissedNights
from paxcast.flows.runtime import servers
from paxcast.flows.runtime.connection import check_reachable, describe_fault, prefect_client
from paxcast.flows.runtime.failures import notify_once
from paxcast.flows.settings import environment
from paxcast.flows.tracking import backend
from paxcast.flows.workspace.home import Home

if TYPE_CHECKING:
    from prefect.runner import Runner

_POLL_SECONDS = 3
_RECONNECT_SECONDS = 30
_FAILURES_BEFORE_NOTIFYING = 5
"""Failed connections before anyone is told. They leave time for Prefect's server to restart."""


def serve(folder: Path, on_ready: Callable[[Home, dict[str, str]], None], say: Callable[[str], None]) -> None:
    """Serve until interrupted or terminated. `on_ready` gets a link to each server, by its name."""
    with _notifying_stop(folder):
        home = Home.open(folder)
        servers.check_exposure(home.configuration.server.host)
    # Flow runs are processes of their own, and find the workspace here.
    os.environ["PAXCAST_HOME"] = str(folder)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), servers.serving(home), _notifying_stop(folder), ExitStack() as stack:
        stack.enter_context(environment.loopback_without_proxy())
        api, own = _start_servers(home, stack)

        @cache
        def announce() -> None:
            links = {
                "Prefect": servers.link(home, servers.prefect_ui(api)),
                "MLflow": servers.link(home, servers.mlflow_ui(home)) + backend.runs_page(home.datasets()),
                "Reports": servers.link(home, servers.served(home)["reports"]),
            }
            on_ready(home, links)
            from paxcast.flows.orchestration.deployments import is_paused

            stack.enter_context(MissedNights(home, is_paused, say).watching())

        failures = 0
        while True:
            try:
                runner = _deploy(home)
                announce()
                failures = 0
                notify_once(folder, None)
                return asyncio.run(_supervise(runner, own))
            except Exception as error:
                _check_alive(own)
                news = f"{describe_fault(api, error)} Until it works, paxcast runs the nights without it."
            announce()
            failures += 1
            if failures == 1:
                say(f"Warning: {news}")
            if failures == _FAILURES_BEFORE_NOTIFYING:
                notify_once(folder, "Prefect is not working", news)
            time.sleep(_RECONNECT_SECONDS)


@contextmanager
def _notifying_stop(folder: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        notify_once(folder, "paxcast serve stopped", str(error) or repr(error))
        raise


def _start_servers(home: Home, stack: ExitStack) -> tuple[str, list[servers.Server]]:
    """Return the address of Prefect's API, and the servers that had to be started."""
    own: dict[str, servers.Server] = {}
    with home.lock("prefect"), home.lock("mlflow"):
        if not (api := os.environ.get("PREFECT_API_URL")):
            own["prefect"] = servers.start_prefect(home, temporary=False)
            stack.callback(own["prefect"].stop)
            api = f"{own['prefect'].url}/api"
        if not backend.is_server(backend.tracking_uri(home)):
            own["mlflow"] = servers.start_mlflow(home)
            stack.callback(own["mlflow"].stop)
        own["reports"] = servers.start_reports(home)
        stack.callback(own["reports"].stop)
        stack.enter_context(prefect_client(home, api, own["prefect"].login if "prefect" in own else None))
        for server in own.values():
            server.wait()
        servers.advertise(home, {name: server.url for name, server in own.items()})
    return api, list(own.values())


def _deploy(home: Home) -> "Runner":
    from prefect.runner import Runner

    from paxcast.flows.orchestration.deployments import deployments

    check_reachable()
    # One run more than there are datasets, so that a long replay does not hold up a night.
    runner = Runner("paxcast", _POLL_SECONDS, limit=len(home.datasets()) + 1)
    for dataset in home.datasets():
        for deployment in deployments(dataset):
            runner.add_deployment(deployment)
    return runner


async def _supervise(runner: "Runner", own: Sequence[servers.Server]) -> None:
    """Run until a signal comes, or the runner or a server fails."""
    running = asyncio.create_task(runner.start())
    # The runner begins by taking SIGTERM for itself, and would exit without stopping the servers in order.
    await asyncio.sleep(0)
    # Not `loop.add_signal_handler`, which Windows lacks.
    stops, received = (signal.SIGINT, signal.SIGTERM), []
    for number in stops:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        while not (received or running.done()):
            await asyncio.wait([running], timeout=1)
            _check_alive(own)
    finally:
        running.cancel()
        await asyncio.wait([running])
        for number in stops:
            signal.signal(number, signal.default_int_handler)
    if not running.cancelled() and (error := running.exception()) and not received:
        raise error


def _check_alive(own: Sequence[servers.Server]) -> None:
    """If one of the workspace's own servers has died, fail, so that a supervisor can restart paxcast."""
    for server in own:
        if server.process.poll() is not None:
            raise server.failure()
