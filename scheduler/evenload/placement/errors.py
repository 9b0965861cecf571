"""Errors for objects that cannot be read."""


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


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    """A user's text, made short and safe for a message."""
    return repr(text if len(text) <= 64 else text[:61] + "...")
