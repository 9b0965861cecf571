"""From pending pod to binding. It sees the cluster through `ClusterApi` alone."""
