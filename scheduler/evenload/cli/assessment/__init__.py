"""What `evenload assess` works out from a snapshot and its metrics. Internal."""
