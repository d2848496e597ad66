"""The night's steps, the workspace, Prefect flows and MLflow tracking."""
