"""Replaying past nights in memory."""
