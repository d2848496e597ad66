"""Detecting lasting changes in each series, and in the fleet as a whole."""
