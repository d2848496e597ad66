"""What the calendar does to each series: its year, its week, its holidays and its events."""

from paxcast.models.seasonality.model import Seasonality

__all__ = ["Seasonality"]
