"""The pods that wait, and when each is due."""
