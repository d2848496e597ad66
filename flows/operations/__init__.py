"""What can be asked of a dataset: each flow, beside its tasks. They run the same with Prefect and without."""

from paxcast.flows.operations.incidents import acknowledge
from paxcast.flows.operations.ingestion import ingest
from paxcast.flows.operations.nights import backfill, nightly
from paxcast.flows.operations.repairs import error_predictor_training, model_selection, retraining, rollback
from paxcast.flows.operations.replays import replay

__all__ = [
    "acknowledge",
    "backfill",
    "error_predictor_training",
    "ingest",
    "model_selection",
    "nightly",
    "replay",
    "retraining",
    "rollback",
]
