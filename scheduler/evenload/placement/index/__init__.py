"""Indexes that let a rule judge all nodes at once. Each is kept up to date change by change, and is bounded."""
