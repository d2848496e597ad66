"""Who gets past the guard of the servers, tried on an application that answers everyone."""

import pytest
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route, WebSocketRoute
from starlette.testclient import TestClient
from starlette.websockets import WebSocketDisconnect

from paxcast.flows.runtime.guard import Guard

OWN, LOGIN = "127.0.0.1:4200", ("paxcast", "t0ken")


async def echo(socket):
    await socket.accept("prefect")
    await socket.send_json(await socket.receive_json())


def client(host="127.0.0.1", **env):
    answer = Route("/{path:path}", lambda _: PlainTextResponse("in"), methods=["GET", "POST", "OPTIONS"])
    app = Starlette(routes=[answer, WebSocketRoute("/events", echo)])
    return TestClient(Guard(app, host, {"PAXCAST_TOKEN": LOGIN[1]} | env), f"http://{OWN}")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:4200", "Origin": "http://localhost:4200"}, 200),
        ({"Host": "[::1]:4200"}, 200),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
        ({"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"}, 403),
        ({"Host": "evil.example:4200", "Origin": "http://evil.example:4200"}, 403),
        ({"Host": "127.0.0.1.evil.example"}, 403),
        ({"Host": "192.0.2.7"}, 403),
        ({"Host": ""}, 403),
        ({"Origin": "https://evil.example"}, 403),
        ({"Origin": "http://127.0.0.1:8000"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_only_the_servers_own_hosts_and_pages_are_answered(headers, status):
    for method in ("GET", "POST", "OPTIONS"):
        assert client().request(method, "/api/flows", headers=headers, auth=LOGIN).status_code == status


def test_a_link_is_traded_for_a_cookie_that_only_this_token_gives():
    browser = client()
    assert {browser.get(url).status_code for url in ("/", "/?token=", "/?token=é")} == {401}
    assert browser.get("/health").status_code == 200
    assert browser.post("/health").status_code == 401
    page = browser.get("/v2/?tab=1&token=t0ken", headers={"Accept": "text/html"})
    assert (page.text, page.url) == ("in", f"http://{OWN}/v2/?tab=1")
    cookie = page.history[0].headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite" in cookie and LOGIN[1] not in cookie
    sent = {"Cookie": cookie.partition(";")[0]}
    assert client().post("/api/flows", headers=sent).status_code == 200
    assert client(PAXCAST_TOKEN="another").post("/api/flows", headers=sent).status_code == 401


def test_a_password_takes_the_place_of_the_token():
    guarded = client(PAXCAST_AUTH="analyst:s3crét")
    assert guarded.get("/", auth=("analyst", "s3crét")).status_code == 200
    for refused in (guarded.get("/?token=t0ken"), guarded.get("/?token="), guarded.get("/", auth=LOGIN)):
        assert (refused.status_code, refused.headers["www-authenticate"][:5]) == (401, "Basic")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "prefect:4200"}, 200),
        ({"Host": "mlflow:5000"}, 200),
        ({"Host": "192.0.2.7:4200", "Origin": "http://192.0.2.7:4200"}, 200),
        ({"Host": "flows.example", "Origin": "https://flows.example"}, 200),
        ({"Origin": "https://flows.example"}, 200),
        ({"Origin": "https://flows.example:8443"}, 403),
        ({"Origin": "http://localhost:8000"}, 403),
        ({"Host": "evil.example"}, 403),
    ],
)
def test_a_server_on_a_network_answers_to_the_names_that_it_is_given(headers, status):
    names = {
        "PAXCAST_ALLOWED_HOSTS": "prefect,flows.example",
        "MLFLOW_SERVER_ALLOWED_HOSTS": "mlflow:*,localhost:*",
    }
    assert client("0.0.0.0", **names).post("/api/flows", headers=headers, auth=LOGIN).status_code == status


@pytest.mark.parametrize(
    ("first", "headers", "protocols", "heard"),
    [
        ({"token": "paxcast:t0ken"}, {}, ["prefect"], True),
        ({"token": "paxcast:t0ken"}, {"Origin": "http://evil.example"}, ["prefect"], False),
        ({"token": "paxcast:t0ken"}, {"Host": "evil.example"}, ["prefect"], False),
        ({"token": "paxcast:t0ken"}, {}, None, False),
        ({"token": None}, {}, ["prefect"], False),
        ([], {}, ["prefect"], False),
    ],
)
def test_a_websocket_is_guarded_too(first, headers, protocols, heard):
    try:
        with client().websocket_connect(f"ws://{OWN}/events", protocols, headers=dict(headers)) as socket:
            socket.send_json(first)
            answer = socket.receive_json()
    except WebSocketDisconnect:
        answer = None
    assert answer == (first if heard else None)
