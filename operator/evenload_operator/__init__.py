"""All that talks to Kubernetes: kopf handlers, the inventory, bindings and the lease."""

import evenload  # noqa: F401  # it forwards the old names of this package's modules too
