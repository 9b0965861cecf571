"""All that talks to Kubernetes: kopf handlers, the inventory, bindings and the lease."""
