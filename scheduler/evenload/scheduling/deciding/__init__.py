"""From the pods that are due to what becomes of each. Pure. Internal."""
