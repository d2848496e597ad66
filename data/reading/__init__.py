"""Turning files as people send them into clean tables."""
