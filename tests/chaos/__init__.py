"""Holds evenload to its promises through crashes, stalls and partitions, on a real API server with real processes."""
