"""Users' text, made safe for one line of a log, a message or a terminal."""


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    """A user's text, made short and safe for a message."""
    return repr(text if len(text) <= 64 else text[:61] + "...")


def span(seconds: float) -> str:
    """A length of time, to about two figures."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"
