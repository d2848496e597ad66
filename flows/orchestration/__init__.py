"""`paxcast serve`: the deployments, their schedule, and the dashboards as services."""
