"""Passwords in addresses and options: finding them, filling them in from the environment, and hiding them."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

from paxcast.data.errors import PaxcastError

VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_NAME = re.compile(
    r"(?i)password|passwd|passphrase|pwd|secret|token|authorization|odbc_connect|(sig|signature)$"
    # A database's `sslkey` is the path of a file.
    r"|(?<!ssl)(?<!ssl_)key$"
)
# Up to the last @, because people leave / and @ in passwords unescaped.
_PASSWORD = re.compile(r"^[^:/]+://[^:/]*:(?!\d+/)(.*)@")


def is_url(place: object) -> bool:
    """Tell an address from the path of a file."""
    return isinstance(place, str) and bool(re.match(r"[A-Za-z][\w+.-]+://|\$\{\w+\}$", place))


def secrets_in(url: str, options: Mapping[str, Any]) -> list[str]:
    """List the password of an address, and any parameter or option that is named like one."""
    named = [*re.findall(r"[?&;]([^=&;]+)=([^&;]*)", url), *_texts(options)]
    found = [*_PASSWORD.findall(url), *(value for name, value in named if _SECRET_NAME.search(name))]
    return [secret for secret in found if secret]


def shown(url: str) -> str:
    """Return an address without its user, password and parameters."""
    if not is_url(url):
        return url
    password = _PASSWORD.match(url)
    rest = url.partition("://")[0] + "://" + url[password.end() :] if password else url
    return re.sub(r"://[^/]*@", "://", rest).partition("?")[0]


def without_passwords(text: str) -> str:
    """Remove the user and password from every address in a text."""
    return re.sub(r"://[^/\s]*@", "://", text)


def hidden(text: str, secrets: list[str]) -> str:
    """Blank out the secrets in a text, whether it has them plain or escaped for a URL."""
    words = {word for secret in secrets for word in (secret, secret.rpartition(" ")[2])}
    forms = {form for word in words for form in (word, unquote(word), quote(word, safe=""))}
    for form in sorted(filter(None, forms), key=len, reverse=True):
        text = text.replace(form, "***")
    return text


def filled_url(url: str) -> str:
    """Replace each ${NAME}. As a user, a password or a parameter, its value is escaped."""

    def value(found: re.Match[str]) -> str:
        before, after = url[: found.start()], url[found.end() :]
        escape = "?" in before or ("://" in before and "@" in after.partition("/")[0])
        return quote(_value(found), safe="") if escape else _value(found)

    return VARIABLE.sub(value, url)


def filled_options(options: Any) -> Any:
    """Replace each ${NAME} in the texts of a table, at any depth."""
    if isinstance(options, Mapping):
        return {name: filled_options(value) for name, value in options.items()}
    return VARIABLE.sub(_value, options) if isinstance(options, str) else options


def _value(variable: re.Match[str]) -> str:
    if not os.environ.get(variable[1]):
        raise PaxcastError(f"The environment variable {variable[1]} is not set. Set it where paxcast runs.")
    return os.environ[variable[1]]


def _texts(options: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _texts(value)
        elif isinstance(value, str):
            yield name, value
