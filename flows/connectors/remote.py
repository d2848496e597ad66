"""A database or file server. Every call to one has a time limit, and fails in words that hold no password."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import fsspec

from paxcast.data.errors import PaxcastError
from paxcast.flows.settings.secrets import (
    VARIABLE,
    filled_options,
    filled_url,
    hidden,
    secrets_in,
    shown,
    without_passwords,
)

_Result = TypeVar("_Result")
_EXTRAS = {"psycopg2": "postgres", "s3fs": "s3", "paramiko": "sftp"}
_LONGEST_CAUSE = 240


@dataclass(frozen=True)
class Deadline:
    """The moment at which the caller stops waiting. Work that outlives it must leave no trace."""

    at: float | None

    @property
    def left(self) -> float | None:
        return None if self.at is None else max(self.at - time.monotonic(), 0)

    def check(self) -> None:
        if self.left == 0:
            raise TimeoutError


@dataclass(frozen=True, repr=False)
class Remote:
    """The address of a database or a file server, with its passwords filled in."""

    url: str
    options: dict[str, Any]
    label: str
    """The address as it may be shown."""
    secrets: list[str]
    folder: Path
    """Where a relative path begins."""
    seconds: float | None

    @classmethod
    def at(
        cls, url: str, folder: Path, options: Mapping[str, Any] | None = None, seconds: float | None = None
    ) -> Self:
        """Make a remote from an address and options, replacing each ${NAME} by that variable."""
        filled = filled_url(url)
        if "://" not in filled:
            raise PaxcastError(f"{url} does not hold an address, such as sqlite:///sales.db.")
        given = filled_options(options or {})
        variables = [os.environ[name] for name in VARIABLE.findall(f"{url} {options}")]
        secrets = [*secrets_in(filled, given), filled.partition("?")[2], *variables]
        return cls(filled, given, shown(url), secrets, folder, seconds)

    @property
    def scheme(self) -> str:
        return self.url.partition("://")[0]

    @property
    def is_database(self) -> bool:
        return self.scheme not in fsspec.available_protocols()

    def call(self, work: Callable[[Deadline], _Result]) -> _Result:
        """Do the work in a thread that can be left behind, since no driver promises to give up by itself."""
        deadline = Deadline(None if self.seconds is None else time.monotonic() + self.seconds)
        outcome: Future[_Result] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(work(deadline))
            except Exception as error:
                # A new error, because the library's own and its traceback may quote the password.
                outcome.set_exception(PaxcastError(f"{self.label}: {self._cause(error)}."))

        threading.Thread(target=attempt, daemon=True).start()
        wait([outcome], deadline.left)
        if not outcome.done() or (outcome.exception() and deadline.left == 0):
            raise PaxcastError(
                f"{self.label} did not finish within {self.seconds:g} seconds. "
                "If it is only slow, raise `timeout_seconds`."
            )
        return outcome.result()

    def _cause(self, error: BaseException) -> str:
        if isinstance(error, ImportError):
            missing = getattr(error.__cause__, "name", None) or error.name
            if missing in _EXTRAS:
                return f'it needs an extra: in the checkout, run `pip install ".[{_EXTRAS[missing]}]"`'
        if isinstance(error, FileNotFoundError):
            return "there is no such file, folder or bucket. Check the address"
        # SQLAlchemy wraps the driver's error, and adds the statement and its values.
        error = getattr(error, "orig", None) or error
        text = str(error) if isinstance(error, PaxcastError) else f"{type(error).__name__}: {error}"
        return " ".join(without_passwords(hidden(text, self.secrets)).split())[:_LONGEST_CAUSE].rstrip(".")
