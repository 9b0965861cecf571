"""evenload: a Kubernetes scheduler that keeps every node at the same CPU utilisation."""

__version__ = "0.1.0"
