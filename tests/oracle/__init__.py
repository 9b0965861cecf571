"""Random pods on random clusters, judged by evenload and by the real kube-scheduler."""
