"""The process that hosts one server: `python -m paxcast.flows.runtime.hosting NAME HOST PORT...`.

It listens on the first of the ports that is free, prints that port and later "ready", and stops when its
standard input closes. So it never outlives the command that started it, however that ends.
"""

import asyncio
import base64
import os
import secrets
import socket
import sys
import threading
import time
from typing import Any

_PAUSES = tuple(0.01 * 1.4**attempt for attempt in range(16))
"""Seconds. A clash is usually over in milliseconds, and a database that is down should soon be reported."""


def retrying(app: Any) -> Any:
    """Wrap an ASGI application. A request that got 503 was rolled back, so it is safe to repeat."""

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


_GRACE_SECONDS = 15


def guarded(app: Any, credentials: str) -> Any:
    """Put HTTP basic authentication in front of an ASGI application."""
    expected = b"Basic " + base64.b64encode(credentials.encode())

    async def guard(scope: Any, receive: Any, send: Any) -> None:
        given = dict(scope.get("headers", ())).get(b"authorization", b"")
        if scope["type"] == "lifespan" or secrets.compare_digest(given, expected):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            challenge = [(b"www-authenticate", b'Basic realm="paxcast"')]
            await send({"type": "http.response.start", "status": 401, "headers": challenge})
            await send({"type": "http.response.body"})

    return guard


def application(name: str) -> Any:
    """Make the ASGI application of "prefect" or "mlflow", as the environment configures it."""
    if name == "prefect":
        from prefect.server.api.server import create_app

        return retrying(create_app())
    from mlflow.server import constants

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = os.environ.pop("MLFLOW_BACKEND_STORE_URI")
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = os.environ.pop("MLFLOW_DEFAULT_ARTIFACT_ROOT")
    from mlflow.server.fastapi_app import app
    from mlflow.server.handlers import initialize_backend_stores

    initialize_backend_stores()
    credentials = os.environ.get("PAXCAST_AUTH")
    return guarded(app, credentials) if credentials else app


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

    server = Server(uvicorn.Config(application(name), log_level="warning", timeout_graceful_shutdown=2))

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
