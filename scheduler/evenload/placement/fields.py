"""Typed access to the fields of a decoded manifest.

Each reader takes an object, a key and the object's path (empty, or ending in a dot). It treats null as absent and
raises `FieldError` for any other surprise. A number where text belongs is read as its text.
"""

import marshal
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any, TypeVar

from evenload.placement.errors import FieldError, ObjectError
from evenload.placement.quantity import QuantityError, parse_amount
from evenload.text import quoted

Json = Mapping[str, Any]
T = TypeVar("T")

_NOTHING: Json = {}
_MAX_REMEMBERED_BYTES = 8192
_TYPE_NAMES = {dict: "a mapping", list: "a list", str: "text", bool: "true or false", type(None): "null"}


def _wrong_type(value: object, field: str, expected: str) -> FieldError:
    found = _TYPE_NAMES.get(type(value), "a number" if isinstance(value, int | float) else type(value).__name__)
    return FieldError(field, f"expected {expected}, found {found}")


def as_text(value: object, field: str) -> str:
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float | date):
        raise _wrong_type(value, field, "text")
    try:
        return str(value)
    except ValueError:
        raise FieldError(field, "the number has too many digits") from None


def as_mapping(value: object, field: str) -> Json:
    if value is None:
        return _NOTHING
    if type(value) is dict or isinstance(value, Mapping):
        return value
    raise _wrong_type(value, field, "a mapping")


def text(obj: Json, key: str, path: str) -> str:
    value = obj.get(key, "")
    return value if type(value) is str else as_text(value, path + key)


def required_text(obj: Json, key: str, path: str) -> str:
    if value := text(obj, key, path):
        return value
    raise FieldError(path + key, "is required")


def mapping(obj: Json, key: str, path: str) -> Json:
    value = obj.get(key, _NOTHING)
    return value if type(value) is dict else as_mapping(value, path + key)


def items(obj: Json, key: str, path: str) -> Sequence[Any]:
    value = obj.get(key)
    if value is None:
        return ()
    if type(value) is list or isinstance(value, list | tuple):
        return value
    raise _wrong_type(value, path + key, "a list")


def mappings(obj: Json, key: str, path: str) -> Sequence[Json]:
    """A list of mappings."""
    found = items(obj, key, path) if key in obj else ()
    for item in found:
        if type(item) is not dict and not isinstance(item, Mapping):
            index = next(i for i, other in enumerate(found) if other is item)
            raise _wrong_type(item, f"{path}{key}[{index}]", "a mapping")
    return found


def each(obj: Json, key: str, path: str) -> list[tuple[Json, str]]:
    """A list of mappings, each with its own path."""
    return [(item, f"{path}{key}[{i}].") for i, item in enumerate(mappings(obj, key, path))]


def texts(obj: Json, key: str, path: str) -> tuple[str, ...]:
    return tuple(as_text(item, f"{path}{key}[{i}]") for i, item in enumerate(items(obj, key, path)))


def text_map(obj: Json, key: str, path: str) -> dict[str, str]:
    found = mapping(obj, key, path)
    for name, value in found.items():
        if type(name) is not str or type(value) is not str:
            break
    else:
        return dict(found)
    named = ((as_text(name, path + key), value) for name, value in found.items())
    return {name: as_text(value, f"{path}{key}.{name}") for name, value in named}


def integer(obj: Json, key: str, path: str, default: int = 0) -> int:
    value = obj.get(key)
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, int):
        raise _wrong_type(value, path + key, "a whole number")
    if not -(2**63) <= value < 2**63:
        raise FieldError(path + key, "is out of range")
    return value


def bounded(obj: Json, key: str, path: str, low: int, high: int = 2**31 - 1, default: int = 0) -> int:
    value = integer(obj, key, path, default)
    if not low <= value <= high:
        raise FieldError(path + key, f"must be from {low} to {high}")
    return value


def flag(obj: Json, key: str, path: str, default: bool = False) -> bool:
    value = obj.get(key)
    if value is None:
        return default
    if not isinstance(value, bool):
        raise _wrong_type(value, path + key, "true or false")
    return value


def timestamp(obj: Json, key: str, path: str) -> float | None:
    """Seconds since the epoch."""
    written = text(obj, key, path)
    if not written:
        return None
    try:
        moment = datetime.fromisoformat(written)
    except ValueError:
        raise FieldError(path + key, f"{quoted(written)} is not a time such as 2026-01-31T12:00:00Z") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def amount(obj: Json, key: str, path: str) -> int | None:
    """A quantity as a whole number: millicores for `cpu`, else units."""
    return None if obj.get(key) is None else _amount(key, text(obj, key, path), path)


def amounts(obj: Json, key: str, path: str) -> dict[str, int]:
    """A list of resources, such as `requests`."""
    return {name: _amount(name, value or "0", f"{path}{key}.") for name, value in text_map(obj, key, path).items()}


def _amount(name: str, written: str, path: str) -> int:
    try:
        return parse_amount(written, name == "cpu")
    except QuantityError as error:
        raise FieldError(path + name, str(error)) from None


def parse_object(kind: str, obj: object, parse: Callable[[Json], T], namespaced: bool) -> T:
    """Run a parser, and name the object in any error."""
    try:
        return parse(as_mapping(obj, "the object"))
    except FieldError as error:
        try:
            metadata = mapping(as_mapping(obj, ""), "metadata", "")
            name = text(metadata, "name", "") or "(no name)"
            if namespaced:
                name = f"{text(metadata, 'namespace', '') or 'default'}/{name}"
        except FieldError:
            name = "(no name)"
        raise ObjectError(kind, name, error.field, error.cause) from None


def remembered(parse: Callable[[Any], T]) -> Callable[[Any], T]:
    """Cache a parser by the content of its argument, so that replicas are parsed once and share the result."""

    @lru_cache(maxsize=512)
    def parse_encoded(encoded: bytes) -> T:
        return parse(marshal.loads(encoded))

    def parse_or_recall(raw: Any) -> T:
        try:
            encoded = marshal.dumps(raw, 2)  # later versions encode equal values in different ways
        except ValueError:  # it holds something that JSON cannot, such as a YAML date
            return parse(raw)
        return parse_encoded(encoded) if len(encoded) <= _MAX_REMEMBERED_BYTES else parse(raw)

    return parse_or_recall
