"""A workspace's folder: its inbox, its commits, what it publishes and its backups."""
