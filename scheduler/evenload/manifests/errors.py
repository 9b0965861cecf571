"""Where in the input something is, and what is wrong with it."""

from typing import NamedTuple


class Place(NamedTuple):
    source: str
    line: int | None = None  # from 1

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}:{self.line}"


class ManifestError(Exception):
    """Input that cannot be read. Its text is `file:line: cause`."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(f"{place}: {cause}")
