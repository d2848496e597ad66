"""Predicting a forecast's error before its actuals arrive."""
