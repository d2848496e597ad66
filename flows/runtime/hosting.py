"""The process that hosts one server: `python -m paxcast.flows.runtime.hosting NAME HOST PORT...`.

It listens on the first of the ports that is free, prints that port and later "ready", and stops when its
standard input closes. So it never outlives the command that started it, however that ends.
"""

import asyncio
import base64
import hashlib
import ipaddress
import json
import os
import re
import socket
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatch
from secrets import compare_digest
from typing import Any

from starlette.datastructures import Headers
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from paxcast.flows.settings.environment import is_loopback, login

_GRACE_SECONDS = 15
_PAUSES = tuple(0.01 * 1.4**attempt for attempt in range(16))
"""Seconds. A clash is usually over in milliseconds, and a database that is down should soon be reported."""
_NAMES = ("PAXCAST_ALLOWED_HOSTS", "MLFLOW_SERVER_ALLOWED_HOSTS", "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS")
"""The variables that list further names of the servers."""
_PUBLIC = ("/health", "/api/health", "/api/ready", "/ui-settings")
"""What probes ask for. The answers say nothing of the data."""
_HEADERS = [(b"x-frame-options", b"SAMEORIGIN"), (b"x-content-type-options", b"nosniff")]
_COOKIE_SECONDS = 30 * 24 * 3600
_FOREIGN = "This host or origin is not the server's own. If it should be, add it to PAXCAST_ALLOWED_HOSTS."
_NO_TOKEN = "Open one of the links that `paxcast serve` printed when it started, and then come back here."


class Guard:
    """Stands in front of an ASGI application that listens on `host`, with the secret and names in `env`.

    A request must name this server as its host, come from no page but the server's own, and bring the secret.
    That is the password in PAXCAST_AUTH, or the token in PAXCAST_TOKEN, which a link trades for a cookie.
    """

    def __init__(self, app: ASGIApp, host: str, env: Mapping[str, str]) -> None:
        self._app, self._exposed = app, not is_loopback(host)
        self._token = "" if env.get("PAXCAST_AUTH") else env["PAXCAST_TOKEN"]
        self._login = env.get("PAXCAST_AUTH") or login(self._token)
        listed = " ".join(env.get(variable, "") for variable in _NAMES).lower().replace(",", " ").split()
        self._named = {_without_scheme(name) for name in listed}
        own = (host, socket.gethostname()) if self._exposed else ()
        self._hosts = {_without_port(name.lower()) for name in (*self._named, *own)}
        # Cookies ignore ports. So one link opens both dashboards, and another workspace needs another name.
        digest = hashlib.sha256(self._token.encode()).hexdigest()
        self._cookie, self._session = f"paxcast-{digest[:8]}", digest[8:]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        foreign = not (self._is_own_host(request.headers) and self._is_own_page(request.headers))
        if scope["type"] == "http":
            app = PlainTextResponse(_FOREIGN, 403) if foreign else self._answerer(request)
            return await app(scope, receive, self._with_headers(request, send))
        if not foreign and self._has_secret(request):
            return await self._app(scope, receive, send)
        if not foreign and "prefect" in scope["subprotocols"]:
            return await self._check_first_message(scope, receive, send)
        return await send({"type": "websocket.close"})

    def _is_own_host(self, headers: Headers) -> bool:
        """Any site can point its own name at this machine. An address cannot be borrowed in that way."""
        name = _without_port(headers.get("host", "").lower())
        with suppress(ValueError):
            if self._exposed and ipaddress.ip_address(name):
                return True
        return is_loopback(name) or any(fnmatch(name, pattern) for pattern in self._hosts)

    def _is_own_page(self, headers: Headers) -> bool:
        """The port counts, because a browser sends the cookie along from a page on any other."""
        if "origin" in headers:
            return _without_scheme(headers["origin"].lower()) in {headers["host"].lower(), *self._named}
        # Images, scripts and frames are asked for without an origin. Other pages may only link here.
        elsewhere = headers.get("sec-fetch-site") in ("same-site", "cross-site")
        return not elsewhere or headers.get("sec-fetch-dest") == "document"

    def _has_secret(self, request: HTTPConnection) -> bool:
        basic = f"Basic {base64.b64encode(self._login.encode()).decode()}"
        if _same(request.headers.get("authorization"), basic) or self._came_by_link(request):
            return True
        return bool(self._token) and _same(request.cookies.get(self._cookie), self._session)

    def _came_by_link(self, request: HTTPConnection) -> bool:
        return _same(request.query_params.get("token"), self._token)

    def _answerer(self, request: HTTPConnection) -> ASGIApp:
        if self._came_by_link(request) and "text/html" in request.headers.get("accept", ""):
            # This takes the token out of the address bar.
            url = request.url.remove_query_params("token")
            return RedirectResponse(f"{url.path}?{url.query}".rstrip("?"), 303)
        if self._has_secret(request) or (request["method"] == "GET" and request["path"] in _PUBLIC):
            return self._app
        if self._token:
            return PlainTextResponse(_NO_TOKEN, 401)
        return Response(status_code=401, headers={"www-authenticate": 'Basic realm="paxcast"'})

    def _with_headers(self, request: HTTPConnection, send: Send) -> Send:
        added = list(_HEADERS)
        if self._came_by_link(request):
            cookie = f"{self._cookie}={self._session}; Path=/; Max-Age={_COOKIE_SECONDS}"
            cookie += "; HttpOnly; SameSite=Lax" + "; Secure" * (request["scheme"] == "https")
            added.append((b"set-cookie", cookie.encode()))

        async def forward(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        return forward

    async def _check_first_message(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Prefect's subscribers give their password in a websocket's first message, and in no header."""
        early = [await receive()]
        await send({"type": "websocket.accept", "subprotocol": "prefect"})
        early.append(first := await receive())
        if first["type"] == "websocket.disconnect":
            return None
        given = None
        with suppress(ValueError, TypeError, KeyError):
            given = json.loads(first["text"])["token"]
        if not _same(given, self._login):
            return await send({"type": "websocket.close", "code": 1008})

        async def replay() -> Message:
            return early.pop(0) if early else await receive()

        async def forward(message: Message) -> None:
            if message["type"] != "websocket.accept":
                await send(message)

        return await self._app(scope, replay, forward)


def _same(given: object, secret: str) -> bool:
    return bool(secret) and compare_digest(ascii(given), ascii(secret))


def _without_scheme(address: str) -> str:
    return re.sub(r"^https?://|/$", "", address)


def _without_port(host: str) -> str:
    return re.sub(r":(\d+|\*)$", "", host).strip("[]")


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


def application(name: str, host: str) -> Guard:
    """Make the ASGI application of "prefect" or "mlflow", as the environment configures it."""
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
