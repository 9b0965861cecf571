"""Small containers that do not grow with what has come and gone."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
N = TypeVar("N", bound=Hashable)
V = TypeVar("V")


def replace_entry(objects: dict[K, V], key: K, new: V | None) -> V | None:
    """Set the entry, or with None remove it, and return what was there."""
    old = objects.pop(key, None)
    if new is not None:
        objects[key] = new
    return old


class Recent(OrderedDict[K, V]):
    """A cache that drops the least recently recalled entry. Unlike `lru_cache`, its entries can be updated in place."""

    def __init__(self, limit: int, on_drop: Callable[[K], None] | None = None) -> None:
        super().__init__()
        self._limit = limit
        self._on_drop = on_drop

    def recall(self, key: K, make: Callable[[], V]) -> V:
        value = self.get(key)
        if value is not None:
            self.move_to_end(key)
            return value
        value = self[key] = make()
        if len(self) > self._limit:
            dropped, _ = self.popitem(last=False)
            if self._on_drop:
                self._on_drop(dropped)
        return value


class Groups(dict[K, dict[N, V]], Generic[K, N, V]):
    """Named members in groups. A group exists only while it has members."""

    def add(self, group: K, name: N, member: V) -> None:
        self.setdefault(group, {})[name] = member

    def discard(self, group: K, name: N) -> None:
        members = self.get(group)
        if members is not None:
            members.pop(name, None)
            if not members:
                del self[group]

    def members(self, group: K) -> Mapping[N, V]:
        return self.get(group) or {}
