"""Nodes on which pods fail as they start. Pure. Internal."""
