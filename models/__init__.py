"""Forecasters, error predictors, selection and predictive distributions."""
