"""Prefect flows, their deployments, and the servers behind them."""
