"""From pending pod to binding: buckets, the ledger and rounds. It sees the cluster through `ClusterApi` alone."""
