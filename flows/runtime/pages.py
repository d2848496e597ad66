"""The web application that serves a workspace's reports, and the results of flows started by hand."""

from html import escape
from pathlib import Path
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_FOLDERS = ("reports", "replays")
_HEAD = """<!doctype html><meta name="viewport" content="width=device-width"><title>paxcast</title>
<body style="font: 16px/2 sans-serif; margin: 2em"><h1>paxcast</h1>"""


class _Fresh(StaticFiles):
    """Makes browsers ask each time, since the latest report keeps its name."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["cache-control"] = "private, no-cache"
        return response


def application(home: Path) -> Starlette:
    """Serve those folders and nothing else. The first page is the report, or else a list of the pages."""

    def index(request: Request) -> Response:
        pages = [*sorted(home.glob("reports/*-latest.html")), *sorted(home.glob("replays/*/*/*.html"))]
        names = [page.relative_to(home).as_posix() for page in pages]
        if len(names) == 1:
            return RedirectResponse(quote(names[0]))
        links = [f'<a href="{quote(name)}">{escape(name)}</a><br>' for name in names]
        return HTMLResponse(_HEAD + ("".join(links) or "The first night will write a report."))

    for name in _FOLDERS:
        (home / name).mkdir(exist_ok=True)
    mounts = [Mount(f"/{name}", _Fresh(directory=home / name)) for name in _FOLDERS]
    return Starlette(routes=[Route("/", index), Route("/health", lambda _: Response("OK")), *mounts])
