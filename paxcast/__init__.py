"""Nightly forecasts of travel demand and prices that say how sure they are."""
