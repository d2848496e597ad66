"""The sections of paxcast.toml that concern the workspace as a whole, and never change a forecast."""

import os
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, SecretStr, field_validator

from paxcast.data.settings import Section, Timezone

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"
"""What a name may be, since names become folders, MLflow models and Prefect deployments."""


class ScheduleSettings(Section):
    """When `paxcast serve` runs the night."""

    cron: str = "0 3 * * *"
    """Minute, hour, day, month and weekday."""
    timezone: Timezone = "UTC"
    """The zone of that clock, such as "Europe/Madrid"."""
    stale_hours: float = Field(default=6, ge=0)
    """A scheduled run that finds no new day raises a data alarm, unless a night ran this recently."""

    @field_validator("cron")
    @classmethod
    def _is_cron(cls, cron: str) -> str:
        return checked_cron(cron)

    def next_times(self, count: int = 3, after: datetime | None = None) -> list[datetime]:
        """List the coming times as Prefect will, which `paxcast status` cannot wait to import.

        It goes by the clock on the wall. A time that is skipped comes an hour later, and none comes twice.
        """
        zone, after = ZoneInfo(self.timezone), (after or datetime.now(UTC)).astimezone(UTC)
        # Two hours back, a skipped time may be still to come.
        walls = CronSim(self.cron, after.astimezone(zone).replace(tzinfo=None) - timedelta(hours=2))
        times: set[datetime] = set()
        while len(times) < count:
            if (time := next(walls).replace(tzinfo=zone).astimezone(UTC)) > after:
                times.add(time)
        return [time.astimezone(zone) for time in sorted(times)]


class ServerSettings(Section):
    """The Prefect and MLflow servers. PREFECT_API_URL and MLFLOW_TRACKING_URI name existing ones instead."""

    host: str = "127.0.0.1"
    """Where `paxcast serve` listens. Anything but loopback needs PAXCAST_AUTH=user:password."""
    prefect_port: int | None = Field(default=None, ge=0, le=65535)
    """Unset, 4200 if it is free. 0 is any free port."""
    mlflow_port: int | None = Field(default=None, ge=0, le=65535)
    """Unset, 5000 if it is free. 0 is any free port."""
    reports_port: int | None = Field(default=None, ge=0, le=65535)
    """Where the reports are served. Unset, 4300 if it is free. 0 is any free port."""
    prefix: str = Field(default="paxcast", pattern=NAME_PATTERN)
    """Begins the names of deployments, experiments and models. Give each workspace its own."""
    record_runs: bool = True
    """Whether commands run as Prefect flows. Off, they take the same steps sooner and leave no flow run."""


class NotifySettings(Section):
    """Who hears of new incidents and failed nights."""

    urls: tuple[SecretStr, ...] = ()
    """Apprise URLs, such as "slack://…" or "mailto://…". PAXCAST_NOTIFY adds more, separated by spaces."""
    heartbeat: SecretStr | None = None
    """An address to call after each good scheduled night, at a service that alerts when the calls stop.
    PAXCAST_HEARTBEAT takes its place."""

    @field_validator("heartbeat")
    @classmethod
    def _is_web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("http://", "https://")):
            raise ValueError("should begin with https:// or http://")
        return url

    def heartbeat_url(self) -> str | None:
        written = self.heartbeat.get_secret_value() if self.heartbeat else None
        return os.environ.get("PAXCAST_HEARTBEAT") or written

    def targets(self) -> list[str]:
        """Return the URLs. They hold secrets, so never show them."""
        written = [url.get_secret_value() for url in self.urls]
        return list(dict.fromkeys([*written, *os.environ.get("PAXCAST_NOTIFY", "").split()]))


class RetentionSettings(Section):
    """What is kept of each dataset. `paxcast export` rebuilds the forecasts of any night that was run."""

    published_nights: int = Field(default=30, ge=1)
    """The most nights in forecasts/."""
    published_megabytes: float = Field(default=40, ge=0)
    """The most that they may take. The latest night is kept whatever its size."""
    reports: int = Field(default=14, ge=1)
    """The most reports in reports/."""
    versions: int = Field(default=10, ge=1)
    """How many former champions are kept to roll back to. Those that `undo` may need are kept too."""
    undo_nights: int = Field(default=35, ge=1)
    """The most nights that `undo` goes back without a new fit. It keeps the state of each in undo/."""
    undo_megabytes: float = Field(default=500, ge=0)
    """The most that those states may take. The latest is kept whatever its size."""
    file_days: float = Field(default=90, ge=0)
    """How long files stay in ingested/ and refused/. With `inf` they stay for good."""
    snapshot: bool = True
    """Whether each run leaves snapshot.duckdb, a copy of the database for other programs to query."""


class ComputeSettings(Section):
    """Where fitting and forecasting run."""

    workers: int | None = Field(default=None, ge=1)
    """How many cores to use. Unset, all."""
    dask: str | None = None
    """Runs the shards on Dask: "local", or a scheduler such as "tcp://10.0.0.5:8786". Needs its extra."""

    @field_validator("dask")
    @classmethod
    def _is_cluster(cls, where: str | None) -> str | None:
        if where is not None and not re.fullmatch(r"local|(tcp|tls)://[^/@\s]+:\d+", where):
            raise ValueError('should be "local", or a scheduler\'s address such as "tcp://10.0.0.5:8786"')
        return where


_EXAMPLE = '"0 3 * * *" is daily at 03:00'
_DISPUTED_STARTS = ("59", "23", "31", "12|DEC", "[1-7]|(?!SUN)[A-Z]+")
"""For each field, the values from which a step, as in 59/2, wraps round in only some schedulers."""


def checked_cron(cron: str) -> str:
    """Return the expression, or raise a ValueError that says what to write instead."""
    if fault := _fault(cron):
        raise ValueError(f"{cron!r} is not a schedule: {fault}; {_EXAMPLE}")
    return cron


def _fault(cron: str) -> str | None:
    fields = cron.upper().split()
    if len(fields) != 5:
        return "write five fields, for the minute, hour, day, month and weekday"
    try:
        next(CronSim(cron, datetime(2020, 1, 1)))
        # The scheduler fails on a day that never comes, even where a weekday would do instead.
        next(CronSim(" ".join([*fields[:4], "*"]), datetime(2020, 1, 1)))
    except CronSimError as error:
        return str(error).lower()
    except StopIteration:
        return "that day never comes"
    _, _, day, _, weekday = fields
    if "W" in day or "L" in weekday or "L/" in day:
        return "the scheduler has no W, and takes L only as the day, for the last of the month"
    if "#" in weekday and (day != "*" or not all("#" in part for part in weekday.split(","))):
        return "a weekday such as MON#1 cannot be mixed with a day or with plain weekdays"
    if "*" not in (day, weekday) and "*" in day + weekday:
        return "schedulers disagree on a * with a step when both day and weekday are given, so list the days"
    for field, starts in zip(fields, _DISPUTED_STARTS, strict=True):
        for part in field.split(","):
            if re.fullmatch(rf"(\w+)-\1(/\d+)?|0?({starts})/\d+", part):
                return f"schedulers disagree on {part}, so write one value, or a range such as 1-5/2"
    return None
