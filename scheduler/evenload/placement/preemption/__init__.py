"""Which pods must go for others to fit. Pure. Internal."""
