"""Exact running totals for each node, which can be read as arrays over the slots."""

from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

import numpy as np

from evenload.placement.index.containers import Recent
from evenload.placement.index.node_table import Integers, NodeTable
from evenload.placement.quantity import MAX_AMOUNT

K = TypeVar("K", bound=Hashable)

_MAX_ARRAYS = 512  # 20 MiB at 5,000 nodes; a dropped array is rebuilt from the nodes that hold its key


class Counts(Generic[K]):
    """Totals are kept by node name, so they outlive a node's slot and can come before it."""

    def __init__(self, table: NodeTable) -> None:
        self._table = table
        self._layout = table.layout
        self._totals: dict[K, dict[str, int]] = {}
        self._arrays: Recent[K, Integers] = Recent(_MAX_ARRAYS)

    def __contains__(self, key: K) -> bool:
        return key in self._totals

    def add(self, key: K, node_name: str, amount: int) -> None:
        totals = self._totals.get(key)
        if totals is None:
            totals = self._totals[key] = {}
        total = totals[node_name] = totals.get(node_name, 0) + amount
        if not total:
            del totals[node_name]
            if not totals:
                del self._totals[key]
                self._arrays.pop(key, None)
                return
        array = self._arrays.get(key)
        if array is not None and self._layout == self._table.layout and node_name in self._table.slot:
            array[self._table.slot[node_name]] = min(total, MAX_AMOUNT)

    def by_name(self, key: K) -> Mapping[str, int]:
        return self._totals.get(key, {})

    def by_slot(self, key: K) -> Integers:
        """The array is shared: read it at once, and do not change it."""
        if self._layout != self._table.layout:
            self._layout = self._table.layout
            self._arrays.clear()
        if key not in self._totals:
            return np.zeros(len(self._table.nodes), dtype=np.int64)
        return self._arrays.recall(key, lambda: self._spread_out(key))

    def _spread_out(self, key: K) -> Integers:
        array = np.zeros(len(self._table.nodes), dtype=np.int64)
        for name, total in self._totals[key].items():
            if name in self._table.slot:
                array[self._table.slot[name]] = min(total, MAX_AMOUNT)
        return array
