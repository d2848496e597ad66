"""The `[sources.NAME]` and `[sinks.NAME]` tables of a dataset."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from paxcast.data.settings import InputSettings, Section
from paxcast.flows.settings.operating import NAME_PATTERN
from paxcast.flows.settings.secrets import VARIABLE, is_url, secrets_in
from paxcast.models.totals.settings import Period

Name = Annotated[str, Field(pattern=NAME_PATTERN)]

_SINCE = re.compile(r"""--[^\n]*|/\*.*?\*/|'[^']*'|"[^"]*"|\$\$.*?\$\$|(?<![:\w])(:since)\b""", re.DOTALL)


def split_at_since(query: str) -> list[str]:
    """Split a query at `:since`, its one parameter. In a comment or in quotes, that is text."""
    ends = [end for found in _SINCE.finditer(query) if found[1] for end in found.span()]
    return [query[start:end] for start, end in zip([0, *ends[1::2]], [*ends[::2], None], strict=True)]


class Connection(Section):
    url: str
    """A SQLAlchemy URL, or one that fsspec opens. ${NAME} stands for an environment variable."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Arguments for the database's driver or for fsspec, such as { endpoint_url = "…" }."""
    timeout_seconds: float = Field(default=600, gt=0, le=86_400)
    """How long one query or transfer may take, from connecting to its end."""

    @model_validator(mode="after")
    def _keeps_no_password(self) -> Self:
        if not is_url(self.url):
            raise ValueError(
                'url should be an address, such as "sqlite:///sales.db" or "s3://bucket/sales.csv"'
            )
        if not all(map(VARIABLE.search, secrets_in(self.url, self.options))):
            raise ValueError(
                "a password or key written here would end up in backups. "
                "Put it in an environment variable, and write ${NAME} in its place"
            )
        return self


class SourceSettings(Connection):
    """A database or a file server that every run pulls from."""

    query: str | None = None
    """For a database, the SELECT. In it, `:since` is the first day that is wanted."""
    overlap_days: int = Field(default=7, ge=0, le=3660)
    """How far `:since` lies before the last day that the query gave, so that corrections are seen."""
    include_today: bool = False
    """Whether today's rows in the database make a whole day. If not, its night waits until tomorrow."""
    allow_empty: bool = False
    """Whether no rows, or no files, are in order. If not, they raise a data alarm."""
    input: InputSettings | None = None
    """Keys of `[input]` that hold for this source alone."""

    @model_validator(mode="after")
    def _leaves_missing_to_the_dataset(self) -> Self:
        if self.input and "missing" in self.input.model_fields_set:
            raise ValueError("`missing` holds for a whole dataset, so set it under [input]")
        return self


class SinkSettings(Connection):
    """A database or a file server that every night publishes a table to."""

    export: str = "forecasts"
    """Which table, as for `paxcast export`."""
    table: str | None = None
    """Its name in the database, such as "reporting.forecasts". Unset, its own name."""
    quantiles: tuple[float, ...] = ()
    """Further quantiles of forecasts or totals, such as 0.99."""
    periods: tuple[Period, ...] = ()
    """The periods of totals. Unset, weeks and months."""

    @property
    def by_night(self) -> bool:
        """Whether a night writes its rows once and for all. Other tables can change, and are sent whole."""
        issued = ("forecasts", "totals", "paths", "explanations", "pace")
        return self.export in (*issued, "predicted_errors", "evidence")
