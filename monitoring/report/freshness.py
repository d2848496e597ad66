"""When data counts as out of date."""

from paxcast.monitoring.incidents import STALE_DAYS as STALE_DAYS
