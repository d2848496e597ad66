"""The entry points by which deployments find the flows. The flows are written in flows/operations/."""

from paxcast.flows import operations

nightly = operations.nightly.as_flow
backfill = operations.backfill.as_flow
ingest = operations.ingest.as_flow
retraining = operations.retraining.as_flow
model_selection = operations.model_selection.as_flow
error_predictor_training = operations.error_predictor_training.as_flow
rollback = operations.rollback.as_flow
acknowledge = operations.acknowledge.as_flow
replay = operations.replay.as_flow
