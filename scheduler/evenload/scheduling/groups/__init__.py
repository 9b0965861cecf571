"""Pods that are bound together or not at all. Internal."""
