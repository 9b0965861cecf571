"""Leader election, and the writes that only a leader may make."""
