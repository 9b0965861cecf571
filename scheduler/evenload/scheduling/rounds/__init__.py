"""Running the agents' rounds, and checking their answers."""
