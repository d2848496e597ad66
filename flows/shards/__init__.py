"""Running a large fleet shard by shard, so that memory follows the shard and cores share the night."""
