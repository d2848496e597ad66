"""The Prefect flows, a short file each. The folders hold what they are made of."""
