"""Reading from, and publishing to, databases and file servers."""
