"""State as dataclasses of arrays, which can be saved, split into shards and realigned."""
