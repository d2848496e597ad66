"""Taking in what arrives, and the alarms about it."""
