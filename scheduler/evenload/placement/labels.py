"""Labels, and the selectors that pick pods, nodes and volumes by them."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar

from evenload.placement import fields
from evenload.placement.errors import NotUnderstoodError
from evenload.placement.fields import Json
from evenload.text import quoted

HOSTNAME = "kubernetes.io/hostname"
ZONE = "topology.kubernetes.io/zone"
REGION = "topology.kubernetes.io/region"

T = TypeVar("T")

_INTEGER = re.compile(r"[+-]?[0-9]{1,63}")


class Labels(dict[str, str]):
    """Labels that can be a dictionary key. Objects share them, so they are never changed."""

    __slots__ = ("_hash",)

    def __init__(self, labels: Mapping[str, str]) -> None:
        super().__init__(labels)
        self._hash = hash(frozenset(labels.items()))

    def __hash__(self) -> int:  # type: ignore[override]
        return self._hash


@lru_cache(maxsize=4096)
def shared(text: str) -> str:
    """One copy of a string that many objects hold. Some Pythons never free what `sys.intern` is given."""
    return text


@fields.remembered
def parse_labels(raw: object) -> Labels:
    labels = fields.text_map({"labels": raw}, "labels", "metadata.")
    return Labels({shared(key): shared(value) for key, value in labels.items()})


def as_int64(text: str) -> int | None:
    number = int(text) if _INTEGER.fullmatch(text) else None
    return number if number is not None and -(2**63) <= number < 2**63 else None


class Requirement(NamedTuple):
    key: str
    operator: str
    values: frozenset[str] = frozenset()

    def admits(self, value: str | None) -> bool:
        """Whether an object passes when its label has this value. None stands for no such label."""
        match self.operator:
            case "In":
                return value in self.values
            case "NotIn":
                return value not in self.values
            case "Exists":
                return value is not None
            case "DoesNotExist":
                return value is None
        number, bound = as_int64(value or ""), as_int64(min(self.values))
        if number is None or bound is None:
            return False
        return number > bound if self.operator == "Gt" else number < bound

    def is_valid(self) -> bool:
        if self.operator in ("In", "NotIn"):
            return bool(self.values)
        if self.operator in ("Gt", "Lt"):
            return len(self.values) == 1
        return self.operator in ("Exists", "DoesNotExist") and not self.values


Selector = tuple[Requirement, ...]  # all must hold, so the empty selector takes everything


def selects(selector: Selector, labels: Mapping[str, str]) -> bool:
    return all(requirement.admits(labels.get(requirement.key)) for requirement in selector)


def equal_to(labels: Mapping[str, str]) -> Selector:
    return tuple(Requirement(key, "In", frozenset([value])) for key, value in sorted(labels.items()))


def parse_requirements(obj: Json, key: str, path: str) -> Selector:
    return tuple(
        Requirement(
            fields.required_text(raw, "key", at),
            fields.required_text(raw, "operator", at),
            frozenset(fields.texts(raw, "values", at)),
        )
        for raw, at in fields.each(obj, key, path)
    )


def check_known(obj: Json, path: str, *known: str) -> None:
    for key, value in obj.items():
        if key not in known and value is not None:
            raise NotUnderstoodError(path[:-1], f"the field {quoted(fields.as_text(key, path[:-1]))} is not known")


def understood(parse: Callable[[Json, str], T], raws: list[tuple[Json, str]], unknown: list[str]) -> list[T]:
    """Parse each term by itself, so that one from a later Kubernetes, noted in `unknown`, does not cost the rest."""
    parsed = []
    for raw, path in raws:
        try:
            parsed.append(parse(raw, path))
        except NotUnderstoodError as error:
            unknown.append(str(error))
    return parsed


def parse_selector(obj: Json, key: str, path: str) -> Selector | None:
    """A LabelSelector. None, for an absent one, takes nothing."""
    if obj.get(key) is None:
        return None
    raw, at = fields.mapping(obj, key, path), f"{path}{key}."
    check_known(raw, at, "matchLabels", "matchExpressions")
    expressions = parse_requirements(raw, "matchExpressions", at)
    for expression in expressions:
        if expression.operator in ("Gt", "Lt") or not expression.is_valid():
            raise NotUnderstoodError(
                at[:-1],
                f"the operator {quoted(expression.operator)} with {len(expression.values)} value(s) is not known",
            )
    return equal_to(fields.text_map(raw, "matchLabels", at)) + expressions
