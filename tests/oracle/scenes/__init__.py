"""Random scenes with soft rules, replicas, memory and GPUs, each placed by evenload and by the real kube-scheduler."""
