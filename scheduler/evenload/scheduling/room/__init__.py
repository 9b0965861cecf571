"""Who has which room on which node. Pure. Internal."""
