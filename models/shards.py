"""The former names of `chunks`."""

from paxcast.models.chunks import Job, Runner
from paxcast.models.chunks import by_chunk as by_shard
from paxcast.models.chunks import chunk_rows as shard_rows

__all__ = ["Job", "Runner", "by_shard", "shard_rows"]
