"""Ratio consensus on the water level. Pure: messages go in, messages come out, and the caller does all I/O."""
