"""Scores, martingales, alarms, update policies and the report."""
