"""The process that hosts one server: `python -m paxcast.flows.runtime.hosting NAME HOST PORT...`.

It listens on the first of the ports that is free, prints that port and later "ready", and stops when its
standard input closes. So it never outlives the command that started it, however that ends.
"""

import asyncio
import os
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any

from paxcast.flows.runtime import pages
from paxcast.flows.runtime.guard import Guard

_GRACE_SECONDS = 15
_PAUSES = tuple(0.01 * 1.4**attempt for attempt in range(16))
"""Seconds between retries. A clash is over in milliseconds, and a dead database should soon be reported."""


def retrying(app: Any) -> Any:
    """Make an ASGI application repeat a request that got 503. That was rolled back, so it is safe."""

    async def wrapped(scope: Any, receive: Any, send: Any) -> None:
        received: list[Any] = []

        async def is_busy(last: bool) -> bool:
            replayed, busy = list(received), False

            async def replay() -> Any:
                if replayed:
                    return replayed.pop(0)
                received.append(await receive())
                return received[-1]

            async def forward(message: Any) -> None:
                nonlocal busy
                busy = busy or (message.get("status") == 503 and not last)
                if not busy:
                    await send(message)

            try:
                # Routing changes the scope.
                await app(dict(scope), replay, forward)
            except Exception:  # The application raises the database's error after it has answered.
                if not busy:
                    raise
            return busy

        if scope["type"] != "http":
            await app(scope, receive, send)
            return
        for pause in _PAUSES:
            if not await is_busy(last=False):
                return
            await asyncio.sleep(pause)
        await is_busy(last=True)

    return wrapped


def application(name: str, host: str) -> Guard:
    """Make the ASGI application of "prefect", "mlflow" or "reports", as the environment configures it."""
    if name == "reports":
        return Guard(pages.application(Path(os.environ["PAXCAST_HOME"])), host, os.environ)
    if name == "prefect":
        # Prefect's own check would have the dashboard ask for a password that the guard has already seen.
        os.environ.pop("PREFECT_SERVER_API_AUTH_STRING", None)
        from prefect.server.api.server import create_app

        return Guard(retrying(create_app()), host, os.environ)
    # MLflow's own checks trust a page on any port of this machine, and would need the names a second time.
    os.environ["MLFLOW_SERVER_DISABLE_SECURITY_MIDDLEWARE"] = "true"
    from mlflow.server import constants

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = os.environ.pop("MLFLOW_BACKEND_STORE_URI")
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = os.environ.pop("MLFLOW_DEFAULT_ARTIFACT_ROOT")
    from mlflow.server.fastapi_app import app
    from mlflow.server.handlers import initialize_backend_stores

    initialize_backend_stores()
    return Guard(app, host, os.environ)


def _listen(host: str, ports: list[int]) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in ports:
        try:
            listener = socket.create_server((host, port), family=family)
        except OSError as error:
            fault = error
        else:
            # asyncio does this only for sockets of its own. Without it, each answer waits 40 ms for an ACK.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
    sys.exit(f"Cannot listen on port {port} of {host}: {fault.strerror}")


def main(name: str, host: str, *ports: str) -> None:
    listener = _listen(host, [int(port) for port in ports])
    print(listener.getsockname()[1], flush=True)
    parent, sys.stdout = sys.stdout, sys.stderr
    import uvicorn

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            print("ready" if self.started else "failed", file=parent, flush=True)

    # At a lower level the log would have every address asked for, and so the token.
    config = uvicorn.Config(application(name, host), log_level="warning", timeout_graceful_shutdown=2)
    server = Server(config)

    def follow_parent() -> None:
        while os.read(0, 1):
            pass
        server.should_exit = True
        time.sleep(_GRACE_SECONDS)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    server.run([listener])
    # Everything is closed and written, and unloading the libraries would take another second or two.
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
