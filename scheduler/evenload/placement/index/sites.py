"""Things that only some nodes can reach, such as free volumes, and cached answers about them for every node."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from evenload.placement.index.containers import Recent
from evenload.placement.index.node_table import Floats, Integers, Mask, NodeTable
from evenload.placement.index.selector_index import SelectorIndex
from evenload.placement.labels import selects
from evenload.placement.node import Node
from evenload.placement.spec.node_constraints import NodeTerms

T = TypeVar("T")

_MAX_QUESTIONS = 64


def reaches(node: Node, terms: NodeTerms) -> bool:
    return any(selects(term.labels, node.labels) for term in terms)


@dataclass(slots=True)
class _Answers:
    rows: NDArray[Any]  # one row for each part of the question
    stale: Mask
    version: int  # of the node table


class Sites(Generic[T]):
    def __init__(self, table: NodeTable) -> None:
        self._table = table
        self._items: dict[Hashable, tuple[T, NodeTerms]] = {}
        self._index: SelectorIndex[Hashable] = SelectorIndex()
        self._label_keys: Counter[str] = Counter()
        self._answers: Recent[Hashable, _Answers] = Recent(_MAX_QUESTIONS)

    def __bool__(self) -> bool:
        return bool(self._items)

    def add(self, name: Hashable, item: T, terms: NodeTerms) -> None:
        self._items[name] = item, terms
        self._index.add(name, [term.labels for term in terms])
        self._changed(terms, 1)

    def discard(self, name: Hashable) -> None:
        if name in self._items:
            self._index.discard(name)
            self._changed(self._items.pop(name)[1], -1)

    def _changed(self, terms: NodeTerms, sign: int) -> None:
        for key in {requirement.key for term in terms for requirement in term.labels}:
            self._label_keys[key] += sign
            if not self._label_keys[key]:
                del self._label_keys[key]
        for answers in self._answers.values():
            answers.stale |= self._table.matching(terms)[: len(answers.stale)]

    def near(self, node: Node) -> list[T]:
        found = (self._items[name] for name in self._index.candidates(node.labels))
        return [item for item, terms in found if reaches(node, terms)]

    def ask(self, question: Hashable, parts: int, answer: Callable[[list[T]], Sequence[bool]]) -> Mask:
        """Each node's answer, given the items that it reaches. Only nodes that a change touched are asked again."""
        return self._ask(question, parts, answer, np.bool_)

    def measure(self, question: Hashable, parts: int, answer: Callable[[list[T]], Sequence[float]]) -> Floats:
        """As `ask`, for answers that are numbers."""
        return self._ask(question, parts, answer, np.float64)

    def _ask(
        self, question: Hashable, parts: int, answer: Callable[[list[T]], Sequence[float]], kind: type
    ) -> NDArray[Any]:
        table = self._table
        known = self._answers.recall(
            (question, kind), lambda: _Answers(np.zeros((parts, 0), dtype=kind), np.zeros(0, dtype=np.bool_), 0)
        )
        if known.version != table.version:
            extra = len(table.nodes) - len(known.stale)
            known.rows = np.pad(known.rows, ((0, 0), (0, extra)))
            known.stale = np.pad(known.stale, (0, extra)) | (table.changed_at > known.version)
            known.version = table.version
        slots = np.flatnonzero(known.stale & table.present)
        if len(slots):
            _, firsts, group = np.unique(self._alike(slots), return_index=True, return_inverse=True)
            samples = (table.nodes[slot] for slot in slots[firsts])
            known.rows[:, slots] = np.array([answer(self.near(node)) for node in samples if node])[group].T
            known.stale[:] = False
        return known.rows

    def _alike(self, slots: Integers) -> Integers:
        """Equal numbers for the nodes that no item can tell apart."""
        group: Integers = np.zeros(len(slots), dtype=np.intp)
        for key in self._label_keys:
            column = self._table.label(key)
            group = np.unique(group * len(column.code_of) + column.codes[slots], return_inverse=True)[1]
        return group
