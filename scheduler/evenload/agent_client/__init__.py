"""The operator's side of the conversation with the agents."""
