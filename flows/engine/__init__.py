"""The night itself: its state, its steps, the first fit, repairs, shards and replays.

It works on panels in memory, and knows nothing of Prefect, MLflow or a workspace.
"""
