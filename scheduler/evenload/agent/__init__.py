"""The process on each node: it measures the load and agrees on the level with its peers."""
