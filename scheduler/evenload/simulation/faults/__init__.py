"""The agents' own state machine on a simulated network, and checks on what it decides."""
