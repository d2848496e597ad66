"""The workspace's DuckDB database and its tables."""
