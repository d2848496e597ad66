"""What users are handed, from a workspace or a replay: summaries, tables and files."""
