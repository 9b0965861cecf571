"""evenload: a Kubernetes scheduler that keeps every node at the same CPU utilisation."""

import os

from evenload import _moved

# gRPC's core reads this once, as it is imported. By default it writes a line of its own to standard error for each
# connection that a stopping agent closes, which would break JSON logs.
os.environ.setdefault("GRPC_VERBOSITY", "ERROR")

_moved.install()

__version__ = "0.1.0"
