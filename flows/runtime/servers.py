"""A workspace's own servers for Prefect, MLflow and reports: starting them, and finding those that run."""

import json
import os
import re
import secrets
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, urlsplit

from filelock import Timeout

from paxcast.data.errors import PaxcastError
from paxcast.data.files import replacing, sqlite_url
from paxcast.flows.settings.environment import (
    OWN_GROUP,
    is_loopback,
    login,
    python_module,
    stop_usage_reports,
)
from paxcast.flows.settings.secrets import without_passwords
from paxcast.flows.tracking import backend
from paxcast.flows.workspace.home import Home

USUAL_PORTS = {"prefect": 4200, "mlflow": 5000, "reports": 4300}
MLFLOW_VARIABLES = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}


class Server:
    """A server process, which gets ready in the background."""

    def __init__(
        self, name: str, home: Home, host: str, ports: Sequence[int], env: Mapping[str, str]
    ) -> None:
        stop_usage_reports()
        self.name, self.log = name, home.folder / name / "server.log"
        if name == "reports":
            # That folder is served, and may be shared.
            self.log = prefect_folder(home) / "reports-server.log"
        self.login = credentials() or login(env["PAXCAST_TOKEN"])
        self.log.parent.mkdir(exist_ok=True)
        with self.log.open("w") as log:
            # In a group of its own, so that Ctrl+C reaches paxcast first and flows can still report.
            self.process = subprocess.Popen(
                python_module("paxcast.flows.runtime.hosting", name, host, *map(str, ports)),
                env={**os.environ, **env},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                cwd=self.log.parent,
                **OWN_GROUP,
            )
        reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://{f'[{reachable}]' if ':' in reachable else reachable}:{self._read_line()}"

    def wait(self) -> None:
        if self._read_line() != "ready":
            raise self.failure()

    def failure(self) -> PaxcastError:
        last = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
        advice = (
            f"Change server.{self.name}_port." if last.startswith("Cannot listen") else f"See {self.log}."
        )
        return PaxcastError(f"The {self.name} server stopped. {last.rstrip('.')}. {advice}")

    def stop(self) -> None:
        try:
            self.process.communicate(timeout=20)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.communicate()

    def _read_line(self) -> str:
        assert self.process.stdout is not None
        if line := self.process.stdout.readline().strip():
            return str(line)
        self.stop()
        raise self.failure()


def credentials() -> str | None:
    """Return the "user:password" that guards the workspace's own servers in place of a token."""
    given = os.environ.get("PAXCAST_AUTH")
    if given and not all(given.partition(":")):
        raise PaxcastError("PAXCAST_AUTH must have the form user:password.")
    return given or None


def check_exposure(host: str) -> None:
    """Refuse to listen beyond this machine without a password."""
    if not credentials() and not is_loopback(host):
        raise PaxcastError(
            f"Listening on {host!r} would open the dashboards to the network without a password. "
            "Set PAXCAST_AUTH=user:password, or set server.host to 127.0.0.1."
        )


def prefect_folder(home: Home) -> Path:
    """Return the workspace's folder for Prefect, which leaves the user's ~/.prefect alone."""
    return home.folder / "prefect"


def prefect_variables(folder: Path, temporary: bool) -> dict[str, str]:
    """Return the environment of a Prefect server that keeps its files in `folder`."""
    env = {"PREFECT_HOME": str(folder), "PREFECT_PROFILES_PATH": str(folder / "profiles.toml")}
    # Prefect's own notification and storage blocks take seconds to register, and paxcast uses none.
    env |= {"PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false", "PREFECT_SERVER_LOGGING_LEVEL": "WARNING"}
    # Even so, Prefect would import each of its installed integrations to see whether their blocks changed.
    env["PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION"] = "false"
    # By default each change of a task's state is a transaction, which costs more than most steps do.
    recorder = "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER"
    env |= {f"{recorder}_BATCH_SIZE": "200", f"{recorder}_FLUSH_INTERVAL": "2"}
    # Prefect would put the path into a URL as it is.
    if "%" in str(folder) and not _has_other_database():
        env["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = sqlite_url(folder / "prefect.db", "sqlite+aiosqlite")
    # By default it would tell browsers that any page may call it.
    env["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = "http://127.0.0.1"
    if temporary:
        # This setting spares a library of Prefect's the type checks that it compiles as it is imported.
        env["PY_KEY_VALUE_DISABLE_BEARTYPE"] = "true"
        return env | {"PREFECT__SERVER_EPHEMERAL": "1", "PREFECT_UI_ENABLED": "false"}
    return env | {
        "PREFECT_UI_API_URL": "/api",
        "PREFECT_UI_STATIC_DIRECTORY": str(folder / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }


def start_prefect(home: Home, temporary: bool) -> Server:
    """Start Prefect's server. A temporary one only records flow runs: it has no UI and schedules nothing."""
    env = prefect_variables(prefect_folder(home), temporary)
    if temporary:
        return Server("prefect", home, "127.0.0.1", [0], env | {"PAXCAST_TOKEN": secrets.token_hex(24)})
    return _start_dashboard("prefect", home, home.configuration.server.prefect_port, env)


def start_mlflow(home: Home) -> Server:
    backend.bring_up_to_date(home)
    env = MLFLOW_VARIABLES | {
        "MLFLOW_BACKEND_STORE_URI": backend.tracking_uri(home),
        "MLFLOW_DEFAULT_ARTIFACT_ROOT": backend.artifact_root(home),
    }
    return _start_dashboard("mlflow", home, home.configuration.server.mlflow_port, env)


def start_reports(home: Home) -> Server:
    env = {"PAXCAST_HOME": str(home.folder)}
    return _start_dashboard("reports", home, home.configuration.server.reports_port, env)


def _has_other_database() -> bool:
    return any(re.match("PREFECT_.*DATABASE", name) for name in os.environ)


def _start_dashboard(name: str, home: Home, port: int | None, env: Mapping[str, str]) -> Server:
    host = home.configuration.server.host
    check_exposure(host)
    ports = [USUAL_PORTS[name], 0] if port is None else [port]
    return Server(name, home, host, ports, {**env, "PAXCAST_TOKEN": token_in(_token_file(home))})


def token_in(file: Path) -> str:
    """Return the token in a file that only its owner can read, made if need be. A password needs none."""
    if credentials():
        return ""
    if not file.exists():
        with replacing(file, private=True) as draft:
            draft.write_text(secrets.token_hex(24))
    return file.read_text().strip()


def link(home: Home, address: str) -> str:
    """Add the token to the address of a dashboard, if it is one that `paxcast serve` guards with it."""
    token = served_token(home, address)
    return f"{address.rstrip('/')}/?token={token}" if token else address


def served_token(home: Home, address: str) -> str | None:
    """Return the token of `paxcast serve`, if the address is one of its servers' and this user may know."""
    with suppress(OSError, ValueError):
        asked = urlsplit(address)
        own = served(home).values() if is_loopback(asked.hostname or "") else ()
        if any(urlsplit(url).port == asked.port for url in own):
            return _token_file(home).read_text().strip()
    return None


@contextmanager
def serving(home: Home) -> Iterator[None]:
    """Hold the lock that allows one `paxcast serve`, and drop the old token, so that old links fail."""
    lock = home.lock("serve")
    try:
        lock.acquire(timeout=1)
    except Timeout:
        raise PaxcastError(f"`paxcast serve` is already running for {home.folder}.") from None
    try:
        _addresses_file(home).unlink(missing_ok=True)
        _token_file(home).unlink(missing_ok=True)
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
    uri = os.environ.get("PAXCAST_MLFLOW_URL") or backend.tracking_uri(home)
    if uri.startswith("http"):
        return without_passwords(uri).rstrip("/")
    port = home.configuration.server.mlflow_port or USUAL_PORTS["mlflow"]
    return served(home).get("mlflow", f"http://127.0.0.1:{port}")


def page_link(home: Home, page: Path) -> str:
    """Return where one of the workspace's pages is served, or is likely to be. It holds no token."""
    port = home.configuration.server.reports_port or USUAL_PORTS["reports"]
    server = os.environ.get("PAXCAST_REPORTS_URL") or served(home).get("reports", f"http://127.0.0.1:{port}")
    return f"{server.rstrip('/')}/{quote(page.relative_to(home.folder).as_posix())}"


def _addresses_file(home: Home) -> Path:
    return home.folder / ".locks" / "addresses.json"


def _token_file(home: Home) -> Path:
    return home.folder / ".locks" / "token"
