"""Handing tables over to the user."""
