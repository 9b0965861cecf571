"""What the operator reads from the cluster, and hands to the scheduler."""
