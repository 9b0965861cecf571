"""Errors for objects that cannot be read."""

from evenload.text import printable


class FieldError(ValueError):
    """One field is malformed. Parsers raise it and turn it into an `ObjectError` once they know whose field it is."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field = field
        self.cause = cause


class NotUnderstoodError(FieldError):
    """A well-formed constraint that evenload does not know, perhaps from a later Kubernetes."""


class ObjectError(ValueError):
    """A Kubernetes object cannot be read. The message is one printable line."""

    def __init__(self, kind: str, name: str, field: str, cause: str) -> None:
        super().__init__(printable(f"{kind} {name}: {field}: {cause}"))
        self.kind = kind
        self.name = name  # namespace/name, for a kind that has namespaces
        self.field = field
        self.cause = cause
