"""Where a workspace's servers are: `paxcast serve` tells, and other commands ask."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from filelock import Timeout

from paxcast.data.errors import PaxcastError
from paxcast.flows.environment import without_passwords
from paxcast.flows.storage.files import replacing
from paxcast.flows.storage.home import Home
from paxcast.flows.tracking import location

USUAL_PORTS = {"prefect": 4200, "mlflow": 5000}


@contextmanager
def serving(home: Home) -> Iterator[None]:
    """Be the workspace's one `paxcast serve`."""
    lock = home.lock("serve")
    try:
        lock.acquire(timeout=1)
    except Timeout:
        raise PaxcastError(f"`paxcast serve` is already running for {home.folder}.") from None
    try:
        _addresses_file(home).unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def advertise(home: Home, addresses: Mapping[str, str]) -> None:
    with replacing(_addresses_file(home)) as draft:
        draft.write_text(json.dumps(addresses))


def served(home: Home) -> dict[str, str]:
    """Return the addresses of the servers that `paxcast serve` is running now, by name."""
    try:
        with home.lock("serve").acquire(timeout=0):
            return {}
    except Timeout:
        file = _addresses_file(home)
        return dict(json.loads(file.read_text())) if file.exists() else {}


def prefect_ui(api: str) -> str:
    """Return the address of the dashboard's V2 interface. The server's own address may open V1."""
    import httpx

    server = without_passwords(api).rstrip("/").removesuffix("/api")
    try:
        path = httpx.get(f"{server}/ui-settings", timeout=10).json()["v2_base_url"]
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, KeyError, TypeError):
        path = None
    return f"{server}{path.rstrip('/')}/" if path else server


def mlflow_ui(home: Home) -> str:
    """Return where the MLflow UI is, or is likely to be once it is served."""
    uri = os.environ.get("PAXCAST_MLFLOW_URL") or location.tracking_uri(home)
    if uri.startswith("http"):
        return without_passwords(uri).rstrip("/")
    port = home.configuration.server.mlflow_port or USUAL_PORTS["mlflow"]
    return served(home).get("mlflow", f"http://127.0.0.1:{port}")


def _addresses_file(home: Home) -> Path:
    return home.folder / ".locks" / "addresses.json"
