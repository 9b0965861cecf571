"""The way to the API server, for the command and for the operator. It goes where kubectl goes. Internal."""

from evenload.connection.errors import CredentialsError, UnreachableError
from evenload.connection.session import Connection

__all__ = ["Connection", "CredentialsError", "UnreachableError"]
