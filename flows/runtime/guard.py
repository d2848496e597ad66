"""Who may use the Prefect and MLflow servers."""

import base64
import hashlib
import ipaddress
import json
import re
import socket
from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatch
from secrets import compare_digest

from starlette.datastructures import Headers
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from paxcast.flows.settings.environment import is_loopback, login

_NAMES = ("PAXCAST_ALLOWED_HOSTS", "MLFLOW_SERVER_ALLOWED_HOSTS", "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS")
"""The variables that list further names of the servers."""
_PUBLIC = ("/health", "/api/health", "/api/ready", "/ui-settings")
"""The paths that health checks ask for, which need no secret. The answers say nothing of the data."""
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
        """Tell whether a request names this server. Any site can point a name here, but not an address."""
        name = _without_port(headers.get("host", "").lower())
        with suppress(ValueError):
            if self._exposed and ipaddress.ip_address(name):
                return True
        return is_loopback(name) or any(fnmatch(name, pattern) for pattern in self._hosts)

    def _is_own_page(self, headers: Headers) -> bool:
        """Tell whether a request is from the server's own page. The port counts, as cookies ignore it."""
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
        """Admit a websocket by its first message, in which Prefect's subscribers give their password."""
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
