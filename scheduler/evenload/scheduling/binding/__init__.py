"""From a decision to its binding."""
