"""paxcast.toml: its sections, and reading it."""
