"""From an object's line to the line of one of its fields.

Keeping every field's line would slow all reading, so the file is read again once something is wrong.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from typing import Any

import yaml

from evenload.manifests.decoding import decode
from evenload.manifests.errors import ManifestError, Place
from evenload.placement.errors import FieldError, ObjectError

_MOST_CHARACTERS = 1 << 18


class Blaming:
    """Names the object as the user wrote it, even if the fault shows in one that was made from it."""

    def __init__(self, place: Place, kind: str, name: str, prefix: str = "") -> None:
        self._parts = place, kind, name, prefix

    def __enter__(self) -> None: ...

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, FieldError | ObjectError):
            place, kind, name, prefix = self._parts
            field = prefix + error.field
            raise ManifestError(locate(place, field), f"{kind} {name}: {field}: {error.cause}") from None


def locate(place: Place, field: str) -> Place:
    """The line of the field or of its nearest ancestor. For a pipe, which cannot be read twice, the object's."""
    if place.line is None or not os.path.isfile(place.source):
        return place
    best, offset = "", 0
    with suppress(OSError, ManifestError, yaml.YAMLError, RecursionError):
        events = yaml.parse(_text_from(place.source, place.line).expandtabs(1), yaml.BaseLoader)
        start = next((event for event in events if isinstance(event, yaml.MappingStartEvent)), None)
        for path, line in _fields(start, events, ""):
            if len(path) > len(best) and f".{field}.".startswith((f"{path}.", f"{path}[")):
                best, offset = path, line
    return Place(place.source, place.line + offset)


def _text_from(source: str, line: int) -> str:
    text, to_skip = "", line - 1
    with open(source, "rb") as stream:
        for piece in decode(stream, source):
            parts = piece.split("\n", to_skip)
            to_skip -= len(parts) - 1
            text += "" if to_skip else parts[-1]
            if len(text) > _MOST_CHARACTERS:
                break
    return text


def _fields(start: object, events: Iterator[Any], path: str) -> Iterator[tuple[str, int]]:
    if isinstance(start, yaml.CollectionStartEvent):
        for index, event in enumerate(takewhile(lambda each: not isinstance(each, yaml.CollectionEndEvent), events)):
            in_list = isinstance(start, yaml.SequenceStartEvent)
            inner = f"{path}[{index}]" if in_list else f"{path}.{getattr(event, 'value', '')}"
            yield inner, event.start_mark.line
            yield from _fields(event if in_list else next(events), events, inner)
