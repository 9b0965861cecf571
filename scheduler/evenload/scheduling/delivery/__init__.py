"""From an outcome to the writes that carry it out. Pure. Internal."""
