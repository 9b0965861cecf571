"""What the YAML and the JSON reader both yield.

A dump is one List of gigabytes, so its items come one at a time, and then the List itself with `items` empty.
"""

from typing import Any, NamedTuple


class Numeral(str):
    """Unquoted text that kubectl reads as a number. It keeps its spelling for the fields that hold text."""

    __slots__ = ()


class Repeat(NamedTuple):
    """A key that is given twice. As for kubectl, the later value counts."""

    key: str
    line: int


class Parsed(NamedTuple):
    value: Any
    line: int
    is_item: bool  # of the document that follows
    repeats: tuple[Repeat, ...] = ()


def with_kind_of(typed_list: dict[str, Any], item: Any) -> Any:
    """The items of a PodList have no kind of their own."""
    kind = str(typed_list.get("kind", "")).removesuffix("List")
    if not kind or not isinstance(item, dict):
        return item
    return {"kind": kind, "apiVersion": typed_list.get("apiVersion")} | item


def early_item(head: dict[str, Any], item: Any) -> Any:
    """The API server writes a list's kind before its items, which then need not be held until its end."""
    return with_kind_of(head, item) if "apiVersion" in head and str(head.get("kind")).endswith("List") else item
