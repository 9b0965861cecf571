"""The operator's HTTP endpoints and metrics."""
