"""What the calendar does to each series: its year, its week, its holidays and its events."""
