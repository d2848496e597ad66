"""What SFTP needs beyond fsspec: trusting only known hosts, and replacing a file on any server."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from paxcast.data.errors import PaxcastError

_ALGORITHMS = {
    "ssh-ed25519": ["ssh-ed25519"],
    "ssh-rsa": ["rsa-sha2-512", "rsa-sha2-256", "ssh-rsa"],
    **{f"ecdsa-sha2-nistp{bits}": [f"ecdsa-sha2-nistp{bits}"] for bits in (256, 384, 521)},
}
"""The algorithms by which a server can prove each type of key."""


def known_hosts_only(host: str, port: int | None) -> dict[str, Any]:
    """Return the options that accept only the keys in known_hosts. fsspec would accept any server."""
    import paramiko

    file = Path.home() / ".ssh" / "known_hosts"
    entries = _entries(file)
    trusted = paramiko.HostKeys()
    for entry in entries[""]:
        for name in entry.hostnames:
            trusted.add(name, entry.key.get_name(), entry.key)

    class KnownHosts(paramiko.MissingHostKeyPolicy):  # type: ignore[misc]
        def missing_host_key(self, client: Any, hostname: str, key: Any) -> None:
            is_revoked = any(entry.key == key for entry in entries["@revoked"])
            if trusted.check(hostname, key) and not is_revoked:
                return
            client.close()
            if is_revoked:
                raise PaxcastError(f"its key, {key.fingerprint}, is revoked in {file}")
            limit = ", since @cert-authority lines cannot be used" if entries["@cert-authority"] else ""
            raise PaxcastError(
                f"its key, {key.fingerprint}, is not in known_hosts. If it is the right one, add it to "
                f"{file} with ssh-keyscan{limit}"
            )

    # A server has several keys, and must be asked for one that is known.
    known = trusted.lookup(host if port in (None, 22) else f"[{host}]:{port}") or _ALGORITHMS
    unknown = [name for type_, names in _ALGORITHMS.items() if type_ not in known for name in names]
    return {"host_key_policy": KnownHosts(), "disabled_algorithms": {"keys": unknown}}


def _entries(file: Path) -> dict[str, list[Any]]:
    """Read known_hosts by each line's marker. paramiko's own reader fails on a line that has one."""
    from paramiko import SSHException
    from paramiko.hostkeys import HostKeyEntry, InvalidHostKey

    entries: dict[str, list[Any]] = {"": [], "@revoked": [], "@cert-authority": []}
    for line in file.read_text("utf-8", "replace").splitlines() if file.is_file() else ():
        words = line.split()
        marker = words.pop(0) if words and words[0] in entries else ""
        with suppress(SSHException, InvalidHostKey, ValueError):
            if words and not words[0].startswith("#") and (entry := HostKeyEntry.from_line(" ".join(words))):
                entries[marker].append(entry)
    return entries


def replace(system: Any, draft: str, path: str) -> None:
    """Replace a file, in one step if the server can. Plain SFTP renames only to a name that is free."""
    try:
        system.mv(draft, path)
    except OSError:
        if not system.isfile(path):
            system.ftp.rename(draft, path)
            return
        system.ftp.rename(path, former := f"{draft}.old")
        try:
            system.ftp.rename(draft, path)
        except OSError:
            system.ftp.rename(former, path)
            raise
        system.rm_file(former)
