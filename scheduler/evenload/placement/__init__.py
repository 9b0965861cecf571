"""The rules of Kubernetes, and fitting whole pods to budgets. Pure: no I/O and no clock."""
