"""What flows run on: Prefect's decorators, servers and events, cores and Dask, and failure reports."""
