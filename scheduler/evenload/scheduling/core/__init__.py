"""The synchronous core: events go in, and instructions come out. Pure. Internal."""
