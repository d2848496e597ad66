"""Listing, fetching and storing files through fsspec: on S3, SFTP, HTTP and the like."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import fsspec

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.flows.connectors import sftp
from paxcast.flows.connectors.remote import Deadline, Remote
from paxcast.flows.workspace.inbox import is_finished

_WEB = ("http", "https")
_SFTP = ("sftp", "ssh")
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss")
"""An upload to these shows only once it is whole, and they have no folders to make."""
_TIMES = ("LastModified", "mtime", "updated", "last_modified", "modify")
"""What the file systems call the time of the last change."""


@dataclass(frozen=True, repr=False)
class RemoteFile:
    """A file on a server."""

    path: str
    """For HTTP the whole address, which may hold a password."""
    name: str
    version: str | None
    """Changes when the file does. None where the server does not say."""


def list_files(remote: Remote) -> list[RemoteFile]:
    """List the file at an address, the files in a folder, or those that match a pattern, oldest first."""
    if remote.scheme in _WEB:
        return [RemoteFile(remote.url, _name(urlsplit(remote.url).path), None)]

    def listing(_: Deadline) -> list[RemoteFile]:
        with _opened(remote) as (system, path):
            if "*" in path:
                found = list(system.glob(path, detail=True).values())
            elif (one := system.info(path))["type"] == "directory":
                found = system.ls(path, detail=True)
            else:
                found = [one]
            found = [*filter(_is_data, _followed(system, found))]
        found.sort(key=lambda info: (_modified_at(info) or 0, info["name"]))
        return [
            RemoteFile(
                info["name"],
                _name(info["name"]),
                _modified_at(info) and f"{_modified_at(info)} {info['size']} {info.get('ETag', '')}",
            )
            for info in found
        ]

    return remote.call(listing)


def download(remote: Remote, file: RemoteFile, target: Path) -> None:
    def fetch(deadline: Deadline) -> None:
        with _opened(remote) as (system, _):
            system.get_file(file.path, str(target), callback=_TransferLimits(deadline, limits.FILE_BYTES))

    remote.call(fetch)


def upload(remote: Remote, file: Path) -> None:
    """Store a file at the address, so that a reader finds the old one or the whole new one."""

    def store(deadline: Deadline) -> None:
        with _opened(remote) as (system, path):
            if remote.scheme in (*_WEB, *_OBJECT_STORES):
                how = _put_options(remote, file) if remote.scheme in _WEB else {}
                system.put_file(str(file), path, callback=_TransferLimits(deadline), **how)
                return
            final = PurePosixPath(path)
            draft = str(final.with_name(f".{os.getpid()}-{final.name}.part"))
            system.makedirs(str(final.parent), exist_ok=True)
            try:
                system.put_file(str(file), draft, callback=_TransferLimits(deadline))
                deadline.check()
                if remote.scheme in _SFTP:
                    sftp.replace(system, draft, path)
                else:
                    system.mv(draft, path)
            except Exception:
                with suppress(Exception):
                    system.rm_file(draft)
                raise

    remote.call(store)


class _TransferLimits(fsspec.Callback):  # type: ignore[misc]
    """Ends a transfer that is past its deadline or its size."""

    def __init__(self, deadline: Deadline, most_bytes: int | None = None) -> None:
        super().__init__()
        self.deadline, self.most_bytes = deadline, most_bytes

    def call(self, *_: Any, **__: Any) -> None:
        self.deadline.check()
        if self.most_bytes:
            limits.enforce(max(self.size or 0, self.value), self.most_bytes, "bytes in a file")


@contextmanager
def _opened(remote: Remote) -> Iterator[tuple[Any, str]]:
    """Yield a new connection, so that no listing is stale, and the address's path."""
    url, options, parts = remote.url, dict(remote.options), urlsplit(remote.url)
    if remote.scheme in ("file", "local"):
        url = str(remote.folder / Path(url.partition("://")[2]).expanduser())
    elif remote.scheme in _WEB:
        options = _web_options(options, remote.seconds, parts.hostname)
    elif remote.scheme in (*_SFTP, "ftp", "smb") and parts.username is not None:
        # fsspec would pass them on still escaped.
        options["username"] = unquote(parts.username)
        options |= {} if parts.password is None else {"password": unquote(parts.password)}
        url = url.replace(parts.netloc, parts.netloc.rpartition("@")[2], 1)
    if remote.scheme in _SFTP and "host_key_policy" not in options:
        options = sftp.known_hosts_only(parts.hostname or "", parts.port or options.get("port")) | options
    system, path = fsspec.url_to_fs(url, skip_instance_cache=True, **options)
    try:
        yield system, path
    finally:
        if remote.scheme in _SFTP:
            system.client.close()


def _web_options(options: dict[str, Any], seconds: float | None, host: str | None) -> dict[str, Any]:
    """Have aiohttp use the proxy variables, and wait as long as the settings say and not five minutes."""
    import aiohttp

    # A proxy could not reach this machine.
    is_remote = host not in ("127.0.0.1", "localhost", "::1")
    client = {"trust_env": is_remote, "timeout": aiohttp.ClientTimeout(total=seconds, sock_connect=30)}
    return options | {"client_kwargs": client | options.get("client_kwargs", {})}


def _put_options(remote: Remote, file: Path) -> dict[str, Any]:
    """Describe a PUT with a length, which presigned addresses need, and which no redirect can end."""

    async def check(response: Any) -> None:
        if 300 <= response.status < 400:
            response.release()
            raise PaxcastError(
                f"it answered with a redirect ({response.status}), so the file may not be stored. "
                "Give the final address, and check any token"
            )

    headers = remote.options.get("headers", {}) | {"Content-Length": str(file.stat().st_size)}
    return {"method": "put", "headers": headers, "allow_redirects": False, "raise_for_status": check}


def _followed(system: Any, found: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Describe each link by what it points to, and leave out one that points nowhere."""
    for info in found:
        with suppress(FileNotFoundError):
            yield system.info(info["name"]) if info["type"] == "link" or info.get("islink") else info


def _is_data(info: dict[str, Any]) -> bool:
    """Tell a finished file from a folder, and from the empty object that stands for one on S3."""
    return info["type"] != "directory" and not info["name"].endswith("/") and is_finished(_name(info["name"]))


def _modified_at(info: dict[str, Any]) -> Any:
    return next((info[key] for key in _TIMES if info.get(key)), None)


def _name(path: str) -> str:
    return PurePosixPath(path.replace("\\", "/")).name.removeprefix("..") or "download"
