"""Speed and memory, side by side with kube-scheduler on a real API server."""
