"""One dashboard as a service of its own, as the files in infra/ run it. Only the reports need a workspace.

    python -m paxcast.flows.orchestration.standalone serve|check prefect|mlflow HOST PORT
    python -m paxcast.flows.orchestration.standalone serve|check reports HOST PORT

Unlike the libraries' own commands, all take one password, and none listens beyond loopback without it.
On loopback, a server that has no password makes a token, and keeps it in the user's home folder.
"""

import os
import sys
from pathlib import Path

import httpx

from paxcast.data.errors import PaxcastError
from paxcast.flows.runtime import hosting, servers
from paxcast.flows.settings import environment

_HEALTH = {
    "prefect": "api/ready",
    "mlflow": "api/2.0/mlflow/registered-models/search?max_results=1",
    "reports": "health",
}
"""The path of each server's health check. The first two need its database to answer."""


def serve(name: str, host: str, port: str) -> None:
    """Run until terminated, on the database that the library's standard variable names."""
    import uvicorn

    servers.check_exposure(host)
    environment.stop_usage_reports()
    if name == "prefect":
        folder = Path(os.environ.get("PREFECT_HOME") or Path.home() / ".prefect")
        defaults = servers.prefect_variables(folder, temporary=False)
    elif name == "reports":
        defaults = {"PAXCAST_HOME": str(Path.cwd())}
    else:
        from mlflow.server import constants

        defaults = servers.MLFLOW_VARIABLES | {
            "MLFLOW_BACKEND_STORE_URI": "sqlite:///mlflow.db",
            "MLFLOW_DEFAULT_ARTIFACT_ROOT": "mlflow-artifacts:/",
            constants.SERVE_ARTIFACTS_ENV_VAR: "true",
            constants.ARTIFACTS_DESTINATION_ENV_VAR: os.environ.get(
                "MLFLOW_ARTIFACTS_DESTINATION", "artifacts"
            ),
        }
    if token := servers.token_in(_token_file(name)):
        ways = f"open /?token=TOKEN, or log in as {environment.login('TOKEN')}"
        print(f"The token is in {_token_file(name)}: {ways}.", flush=True)
    with environment.defaults(defaults), environment.overrides({"PAXCAST_TOKEN": token}):
        application = hosting.application(name, host)
        uvicorn.run(application, host=host, port=int(port), log_level="warning", timeout_graceful_shutdown=2)


def check(name: str, host: str, port: str) -> None:
    """Fail unless the server answers."""
    login = servers.credentials() or environment.login(servers.token_in(_token_file(name)))
    user, _, password = login.partition(":")
    try:
        url = f"http://{host}:{port}/{_HEALTH[name]}"
        httpx.get(url, auth=(user, password), timeout=10, trust_env=False).raise_for_status()
    except httpx.HTTPError as error:
        raise PaxcastError(f"The {name} server is not ready: {error}") from None


def _token_file(name: str) -> Path:
    return Path.home() / f".paxcast-{name}-token"


if __name__ == "__main__":
    try:
        match sys.argv[1:]:
            case ["serve" | "check" as verb, "prefect" | "mlflow" | "reports" as name, host, port]:
                (serve if verb == "serve" else check)(name, host, port)
            case _:
                sys.exit(__doc__)
    except PaxcastError as error:
        sys.exit(str(error))
