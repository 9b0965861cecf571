"""A strongly connected digraph, stored compactly enough for 15 million edges."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evenload.consensus.overlay import Links

MAX_NODES = 20_000  # finding the diameter takes size² bits, and the paper's graph 0.15·size² edges
_BLOCK_EDGES = 8192  # few enough for a block's temporary arrays to stay in the cache

Indices = NDArray[np.intp]


class GraphError(ValueError):
    pass


class Digraph:
    """`receivers[i]` lists the nodes that node i sends to, each once. Edges are numbered in that order.

    Every node keeps a share for itself, as in the paper, unless `keeps` says which do. Raises GraphError if some node
    cannot reach another.
    """

    def __init__(
        self,
        receivers: Sequence[Sequence[int] | NDArray[np.integer]],
        names: Sequence[str] | None = None,
        keeps: NDArray[np.bool_] | None = None,
    ) -> None:
        self.size = require_size(len(receivers))
        self.keeps = np.ones(self.size, dtype=bool) if keeps is None else keeps
        self.degrees: Indices = np.array([len(row) for row in receivers])
        self.starts: Indices = np.concatenate([[0], self.degrees.cumsum()])
        self.targets = np.concatenate([np.asarray(row, dtype=np.uint16) for row in receivers])
        self.diameter = self._find_diameter(names)

    def receivers(self, node: int) -> NDArray[np.uint16]:
        return self.targets[self.starts[node] : self.starts[node + 1]]

    def blocks(self) -> Iterator[tuple[slice, NDArray[np.uint16]]]:
        """All edges in order, a few senders at a time: those senders, and the targets of their edges."""
        for senders in self._block_senders:
            yield senders, self.targets[self.starts[senders.start] : self.starts[senders.stop]]

    def links(self) -> list[Links]:
        """The same graph, for the agents' state machine."""
        receivers: list[list[int]] = [self.receivers(node).tolist() for node in range(self.size)]
        senders: list[list[int]] = [[] for _ in receivers]
        for node, row in enumerate(receivers):
            for receiver in row:
                senders[receiver].append(node)
            if self.keeps[node]:
                row.append(node)
        return [Links(node, tuple(senders[node]), tuple(row), self.diameter) for node, row in enumerate(receivers)]

    @cached_property
    def _block_senders(self) -> list[slice]:
        stride = max(1, _BLOCK_EDGES * self.size // len(self.targets))
        return [slice(first, min(first + stride, self.size)) for first in range(0, self.size, stride)]

    def _find_diameter(self, names: Sequence[str] | None) -> int:
        """Search breadth first from all nodes at once. Row i has a bit set for each node that i has yet to reach."""
        unreached = np.empty((self.size, (self.size + 7) // 8), dtype=np.uint8)
        for node in range(self.size):
            row = np.ones(self.size, dtype=bool)
            row[node] = row[self.receivers(node)] = False
            unreached[node] = np.packbits(row)
        hops = 1
        while unreached.any():
            further = self._one_hop_further(unreached)
            if np.array_equal(further, unreached):
                source = int(unreached.any(axis=1).argmax())
                target = int(np.unpackbits(unreached[source]).argmax())
                start, end = (repr(names[node] if names else node) for node in (source, target))
                raise GraphError(f"the graph is not strongly connected: node {end} is cut off from node {start}")
            unreached, hops = further, hops + 1
        return hops

    def _one_hop_further(self, unreached: NDArray[np.uint8]) -> NDArray[np.uint8]:
        further = unreached.copy()
        nodes, turn = np.flatnonzero(self.degrees), 0
        while len(nodes):  # in a dense graph, a node has reached all others long before its last neighbour's turn
            rows = further[nodes] & unreached[self.targets[self.starts[nodes] + turn]]
            further[nodes] = rows
            turn += 1
            nodes = nodes[(self.degrees[nodes] > turn) & rows.any(axis=1)]
        return further


def require_size(size: int) -> int:
    if not 2 <= size <= MAX_NODES:
        raise GraphError(f"a graph needs 2 to {MAX_NODES:,} nodes, not {size:,}")
    return size
