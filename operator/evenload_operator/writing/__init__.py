"""What the operator writes to the cluster."""
