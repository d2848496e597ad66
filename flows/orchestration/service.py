"""`paxcast serve`: both servers, the deployments, and the runner that executes them."""

import asyncio
import os
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from paxcast.flows import environment
from paxcast.flows.orchestration import addresses, servers
from paxcast.flows.orchestration.connection import check_reachable, prefect_client
from paxcast.flows.storage.home import Home
from paxcast.flows.tracking import location

if TYPE_CHECKING:
    from prefect.runner import Runner

_POLL_SECONDS = 3


def serve(home: Home, on_ready: Callable[[str, str], None]) -> None:
    """Serve until interrupted or terminated. `on_ready` gets the addresses of Prefect's UI and MLflow's."""
    servers.check_exposure(home.configuration.server.host)
    # Flow runs are processes of their own, and find the workspace here.
    os.environ["PAXCAST_HOME"] = str(home.folder)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), addresses.serving(home), ExitStack() as stack:
        own: dict[str, servers.Server] = {}
        with home.lock("prefect"), home.lock("mlflow"):
            if api := os.environ.get("PREFECT_API_URL"):
                check_reachable(api)
            else:
                own["prefect"] = servers.start_prefect(home, temporary=False)
                stack.callback(own["prefect"].stop)
                api = f"{own['prefect'].url}/api"
            if not location.is_server(location.tracking_uri(home)):
                own["mlflow"] = servers.start_mlflow(home)
                stack.callback(own["mlflow"].stop)
            stack.enter_context(prefect_client(home, api))
            from prefect.runner import Runner

            from paxcast.flows.orchestration.deployments import deployments

            for server in own.values():
                server.wait()
            addresses.advertise(home, {name: server.url for name, server in own.items()})

        # One run more than there are datasets, so that a long replay does not hold up a night.
        runner = Runner("paxcast", _POLL_SECONDS, limit=len(home.datasets()) + 1)
        for dataset in home.datasets():
            for deployment in deployments(dataset):
                runner.add_deployment(deployment)
        dashboard = environment.without_passwords(api).rstrip("/").removesuffix("/api")
        on_ready(dashboard, addresses.mlflow_ui(home))
        asyncio.run(_supervise(runner, list(own.values())))


async def _supervise(runner: "Runner", own: Sequence[servers.Server]) -> None:
    """Run until a signal comes. If a server dies, fail, so that a supervisor can restart paxcast."""
    running = asyncio.create_task(runner.start())
    # The runner begins by taking SIGTERM for itself, and would exit without stopping the servers in order.
    await asyncio.sleep(0)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, running.cancel)
    try:
        while not running.done():
            await asyncio.wait([running], timeout=1)
            for server in own:
                if server.process.poll() is not None:
                    raise server.failure()
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
