"""When data counts as out of date. `paxcast status` asks too, so this imports nothing slow."""

STALE_DAYS = 3
"""Data is stale at this age. Yesterday's is as fresh as it gets, and one late export is forgiven."""
