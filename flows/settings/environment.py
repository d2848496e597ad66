"""The environment of paxcast's processes: the variables that libraries read, and how children start."""

import ipaddress
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

TOKEN_USER = "paxcast"
_NO_USAGE_REPORTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "GX_ANALYTICS_ENABLED": "false",
}


def stop_usage_reports() -> None:
    """Turn off the libraries' usage reports, unless the user has set them. Call it before importing any."""
    for name, value in _NO_USAGE_REPORTS.items():
        os.environ.setdefault(name, value)


def defaults(values: Mapping[str, str]) -> AbstractContextManager[None]:
    """Set the variables that are unset, until the block ends."""
    return overrides({name: value for name, value in values.items() if name not in os.environ})


@contextmanager
def overrides(values: Mapping[str, str]) -> Iterator[None]:
    """Set these variables until the block ends."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def loopback_without_proxy() -> Iterator[None]:
    """Keep requests to this machine from any proxy, which could not reach it, until the block ends."""
    from urllib.request import getproxies

    proxies = getproxies()
    exempt = proxies.pop("no", "")
    if not proxies or exempt == "*":
        yield
        return
    # Once no_proxy is set, Python stops asking Windows and macOS for their proxies.
    with (
        defaults({f"{scheme}_proxy": url for scheme, url in proxies.items()}),
        overrides(dict.fromkeys(("no_proxy", "NO_PROXY"), f"{exempt},127.0.0.1,localhost,::1".lstrip(","))),
    ):
        yield


def login(token: str) -> str:
    """Return the "user:password" with which a program gives a server its token."""
    return f"{TOKEN_USER}:{token}"


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a host."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


OWN_GROUP: dict[str, Any]
"""Arguments of `Popen` that keep Ctrl+C, and other signals to this process's group, from the child."""
if sys.platform == "win32":
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    OWN_GROUP = {"start_new_session": True}


def python_module(name: str, *arguments: str) -> list[str]:
    """Return the command that runs a module. With -P, a file in the workspace cannot pass for a library."""
    return [sys.executable, "-P", "-m", name, *arguments]
