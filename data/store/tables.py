"""The tables that a night writes and users export, with their DuckDB column types.

Every table also has a `dataset` column in the workspace. A fleet-wide row has a null `unique_id`.
`actuals` and `rejected` are written by ingestion, and `forecasts` is rebuilt from the issued distributions.
"""

PERCENTS = tuple(range(5, 100, 5))
QUANTILE_COLUMNS = tuple(f"q{percent:02d}" for percent in PERCENTS)

NIGHTLY_TABLES: dict[str, dict[str, str]] = {
    "scores": {
        "unique_id": "VARCHAR",
        "cutoff": "DATE",
        "ds": "DATE",
        "lead": "SMALLINT",
        "y": "FLOAT",
        "q05": "FLOAT",
        "q50": "FLOAT",
        "q95": "FLOAT",
        "crps": "FLOAT",
        "naive_error": "FLOAT",
        "pit": "FLOAT",
    },
    "overrides": {
        "unique_id": "VARCHAR",
        "cutoff": "DATE",
        "ds": "DATE",
        "lead": "SMALLINT",
        "y": "FLOAT",
        "forecast": "FLOAT",
        "model_forecast": "FLOAT",
    },
    "evidence": {"cutoff": "DATE", "unique_id": "VARCHAR", "log_capital": "FLOAT", "log_threshold": "FLOAT"},
    "alarms": {
        "cutoff": "DATE",
        "scope": "VARCHAR",
        "unique_id": "VARCHAR",
        "kind": "VARCHAR",
        "detector": "VARCHAR",
        "evidence": "DOUBLE",
        "message": "VARCHAR",
        "since": "DATE",
        "size": "DOUBLE",
    },
    "closures": {
        "cutoff": "DATE",
        "unique_id": "VARCHAR",
        "kind": "VARCHAR",
        "opened": "DATE",
        "detector": "VARCHAR",
        "message": "VARCHAR",
    },
    "acknowledgements": {
        "cutoff": "DATE",
        "unique_id": "VARCHAR",
        "kind": "VARCHAR",
        "detector": "VARCHAR",
        "opened": "DATE",
        "expected_until": "DATE",
        "reason": "VARCHAR",
        "message": "VARCHAR",
    },
    "actions": {
        "cutoff": "DATE",
        "unique_id": "VARCHAR",
        "action": "VARCHAR",
        "reason": "VARCHAR",
        "outcome": "VARCHAR",
        "loss_before": "DOUBLE",
        "loss_after": "DOUBLE",
        "trial_days": "SMALLINT",
        "fits": "INTEGER",
        "model_version": "INTEGER",
    },
    "predicted_errors": {
        "unique_id": "VARCHAR",
        "cutoff": "DATE",
        "model": "VARCHAR",
        "predicted_smape": "FLOAT",
        "sd": "FLOAT",
        "low": "FLOAT",
        "high": "FLOAT",
    },
    "realised_errors": {
        "unique_id": "VARCHAR",
        "cutoff": "DATE",
        "model": "VARCHAR",
        "predicted_smape": "FLOAT",
        "smape": "FLOAT",
    },
}
