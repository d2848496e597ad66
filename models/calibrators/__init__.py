"""Turning point forecasts into predictive distributions."""
