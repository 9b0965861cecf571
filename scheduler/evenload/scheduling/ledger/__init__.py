"""Which pods are on which node, and so where each node stands."""
