"""The nodes as columns, one row a slot. A slot that holds no node is never in `present`, but may be in other masks."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from evenload.placement.index.containers import Recent
from evenload.placement.index.images import ImageIndex
from evenload.placement.labels import Requirement
from evenload.placement.node import Node
from evenload.placement.spec.node_constraints import NodeTerms

Mask = NDArray[np.bool_]
Integers = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.float64]

V = TypeVar("V", bound=Hashable)
A = TypeVar("A", bound=NDArray[Any])

_MAX_COLUMNS = 128
_MAX_MASKS = 1024  # 5 MiB at 5,000 nodes


class Column(Generic[V]):
    """One property of every node, with a code for each distinct value. Code 0 stands for none."""

    def __init__(self, read: Callable[[Node], V | None], nodes: list[Node | None]) -> None:
        self._read = read
        self.code_of: dict[V | None, int] = {None: 0}
        self.codes = np.array([self._code(node) for node in nodes], dtype=np.intp)

    def _code(self, node: Node | None) -> int:
        return 0 if node is None else self.code_of.setdefault(self._read(node), len(self.code_of))

    def update(self, slot: int, node: Node | None) -> None:
        self.codes[slot] = self._code(node)

    def apply(self, function: Callable[[V], int]) -> Integers:
        """The function's result for each node, or 0 where the node has no value. It is called once for each value."""
        results = [0 if value is None else function(value) for value in self.code_of]
        return np.array(results, dtype=np.int32)[self.codes]

    def totals(self, counts: Integers) -> Floats:
        """For each code, the sum of `counts` over its nodes. Nodes with no value count for nothing."""
        totals = np.bincount(self.codes, weights=counts, minlength=len(self.code_of)).astype(np.float64, copy=False)
        totals[0] = 0
        return totals

    def sharing_with(self, nodes: Mask) -> Mask:
        """The nodes that have the same value as one of these."""
        taken = np.zeros(len(self.code_of), dtype=np.bool_)
        taken[self.codes[nodes]] = True
        taken[0] = False
        return taken[self.codes]


def _extended_resources(node: Node) -> list[str]:
    """Kubernetes' own resources have no domain in their names, or one under kubernetes.io."""
    return [
        name for name, amount in node.allocatable.items() if amount and "/" in name and "kubernetes.io/" not in name
    ]


def _soft_taints(node: Node) -> list[str]:
    return [taint.key for taint in node.taints if taint.effect == "PreferNoSchedule"]


def _recount(counts: Counter[str], old: Node | None, new: Node | None, keys: Callable[[Node], Iterable[str]]) -> None:
    counts.update(iter(keys(new)) if new else ())
    for key in keys(old) if old else ():
        counts[key] -= 1
        if not counts[key]:
            del counts[key]


class NodeTable:
    def __init__(self) -> None:
        self.nodes: list[Node | None] = []
        self.slot: dict[str, int] = {}
        self.present: Mask = np.zeros(0, dtype=np.bool_)
        self.layout = 0  # changes when a node comes or goes
        self.version = 0  # changes with any change to a node
        self.changed_at = np.zeros(0, dtype=np.int64)  # the version of each slot's last change
        self.images = ImageIndex()
        self.extended_resources: Counter[str] = Counter()  # how many nodes have each
        self.soft_taints: Counter[str] = Counter()  # how many nodes have each key as PreferNoSchedule
        self._vacant: list[int] = []
        self._label_keys: Counter[str] = Counter()
        self._allocatable: Recent[str, Integers] = Recent(_MAX_COLUMNS)
        self._columns: Recent[Hashable, Column[Any]] = Recent(_MAX_COLUMNS)
        self._masks: Recent[Hashable, NDArray[Any]] = Recent(_MAX_MASKS)

    def set(self, node: Node) -> bool:
        slot = self.slot.get(node.name)
        if slot is None:
            if not self._vacant:
                self._grow()
            slot = self.slot[node.name] = self._vacant.pop()
            self.layout += 1
        elif (old := self.nodes[slot]) is not None and old == node:
            self.nodes[slot] = node
            self.images.replace(slot, old.images, node.images)
            return False
        self._write(slot, node)
        return True

    def remove(self, name: str) -> None:
        slot = self.slot.pop(name, None)
        if slot is not None:
            self._vacant.append(slot)
            self.layout += 1
            self._write(slot, None)

    def _grow(self) -> None:
        size, extra = len(self.nodes), len(self.nodes) // 16 + 1
        self.nodes += [None] * extra
        self._vacant += reversed(range(size, size + extra))
        self.present = np.pad(self.present, (0, extra))
        self.changed_at = np.pad(self.changed_at, (0, extra))
        self._allocatable.clear()
        self._columns.clear()

    def _write(self, slot: int, node: Node | None) -> None:
        old, self.nodes[slot] = self.nodes[slot], node
        self.present[slot] = node is not None
        self.version += 1
        self.changed_at[slot] = self.version
        self._masks.clear()
        self.images.replace(slot, old.images if old else (), node.images if node else ())
        _recount(self._label_keys, old, node, lambda each: each.labels)
        _recount(self.extended_resources, old, node, _extended_resources)
        _recount(self.soft_taints, old, node, _soft_taints)
        for resource, amounts in self._allocatable.items():
            amounts[slot] = node.allocatable.get(resource, 0) if node else 0
        for name, column in list(self._columns.items()):
            column.update(slot, node)
            if len(column.code_of) > 2 * len(self.nodes) + 1:  # most of its values have left with their nodes
                del self._columns[name]

    def no_nodes(self) -> Mask:
        return np.zeros(len(self.nodes), dtype=np.bool_)

    def named(self, name: str) -> Mask:
        mask = self.no_nodes()
        if name in self.slot:
            mask[self.slot[name]] = True
        return mask

    def allocatable(self, resource: str) -> Integers:
        return self._allocatable.recall(
            resource,
            lambda: np.array([node.allocatable.get(resource, 0) if node else 0 for node in self.nodes], dtype=np.int64),
        )

    def per_unit(self, resource: str) -> Floats:
        """The share of each node that one unit of the resource is, or 0 where the node has none."""

        def make() -> Floats:
            amounts = self.allocatable(resource)
            return np.where(amounts > 0, 1 / np.maximum(amounts, 1), 0.0)

        return self.remember(("per unit", resource), make)

    def slots(self) -> Integers:
        return self.remember("slots", lambda: np.arange(len(self.nodes)))

    def unready(self) -> Mask:
        column = self.column("unready", lambda node: None if node.ready else True)
        return column.codes.astype(np.bool_)

    def column(self, name: Hashable, read: Callable[[Node], V | None]) -> Column[V]:
        return self._columns.recall(name, lambda: Column(read, self.nodes))

    def label(self, key: str) -> Column[str]:
        if key not in self._label_keys:  # pods may name any number of keys that no node has
            return self.column("nothing", lambda _: None)
        return self.column(("label", key), lambda node: node.labels.get(key))

    def remember(self, key: Hashable, make: Callable[[], A]) -> A:
        """A read-only array that depends on nothing but the key and the nodes."""

        def frozen() -> A:
            array = make()
            array.flags.writeable = False
            return array

        return cast(A, self._masks.recall(key, frozen))

    def labelled(self, key: str) -> Mask:
        return self.remember(("labelled", key), lambda: self.label(key).codes.astype(np.bool_))

    def matching(self, terms: NodeTerms) -> Mask:
        return self.remember(terms, lambda: self._matching(terms))

    def _matching(self, terms: NodeTerms) -> Mask:
        matched = self.no_nodes()
        for term in terms:
            mask = self.present.copy()
            for requirement in term.labels:
                mask &= self._admitted(requirement)
            for requirement in term.name:
                mask &= self.named(min(requirement.values)) == (requirement.operator == "In")
            matched |= mask
        return matched

    def _admitted(self, requirement: Requirement) -> Mask:
        column = self.label(requirement.key)
        if requirement.operator in ("Gt", "Lt"):
            return column.apply(requirement.admits).astype(np.bool_)
        # Only the values that it names can be treated differently from the rest.
        admitted = np.full(len(column.code_of), requirement.operator in ("NotIn", "Exists"))
        for value in (None, *requirement.values):
            if value in column.code_of:
                admitted[column.code_of[value]] = requirement.admits(value)
        return admitted[column.codes]
