"""The paxcast command."""
