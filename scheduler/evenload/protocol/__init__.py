"""What the operator and an agent say to each other, and an agent's part in a round. Pure."""
