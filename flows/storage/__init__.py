"""The workspace's folder, its commits, its files and its backups."""
