"""The paper's network, for all nodes at once: equal clocks, no loss, and a bounded delay on each message.

Nothing is stored for each edge but its target. What is in flight is summed by receiver and step of arrival.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from evenload.consensus.waterfill import Vector
from evenload.simulation.paper.digraph import Digraph, Indices

# Gives the delays of the next so many edges. Each step asks for all edges, in the graph's order.
Delays = Callable[[int], NDArray[np.integer]]


def random_delays(bound: int, rng: np.random.Generator) -> Delays:
    """round(bound × uniform), as the paper's authors drew them: 0 and the bound are half as likely as the rest."""
    if bound == 0:
        return lambda count: np.zeros(count, dtype=np.uint16)
    return lambda count: rng.integers(1, 2 * bound + 1, count, dtype=np.uint16) >> 1


class Mixing:
    """Ratio consensus with delays, and min- and max-consensus riding on the same messages."""

    def __init__(self, graph: Digraph, y: Vector, z: Vector, delay_bound: int, delays: Delays) -> None:
        self._graph, self._delays = graph, delays
        self._weights = 1 / (graph.degrees + graph.keeps)
        # y + iz, so that one scatter moves both. Row d of a table is what arrives d steps from now.
        self._mass = y + 1j * z
        self._mass_due = np.zeros((delay_bound + 1, graph.size), dtype=complex)
        self._extremes_due = np.empty((2, delay_bound + 1, graph.size))
        self.ratios: Vector = y / z
        self.restart_extremes(np.full(graph.size, -np.inf), np.full(graph.size, np.inf))

    def restart_extremes(self, low: Vector, high: Vector) -> None:
        """Set m and M, and forget those in flight: else M[0] = ∞ would outlive every restart, and nobody would stop."""
        self._extremes = np.array([-low, high])  # −m, so that both are maxima
        self._extremes_due.fill(-np.inf)

    def known_spread(self) -> Vector:
        """M − m at each node."""
        spread: Vector = self._extremes.sum(axis=0)
        return spread

    def step(self) -> None:
        shares = self._mass * self._weights
        flooding = np.flatnonzero((self._extremes != self._extremes[:, :1]).any(axis=1))  # the others have ended
        for senders, slots in self._messages():
            copies = self._graph.degrees[senders]
            np.add.at(self._mass_due.ravel(), slots, shares[senders].repeat(copies))
            for row in flooding:
                np.maximum.at(self._extremes_due[row].ravel(), slots, self._extremes[row, senders].repeat(copies))
        self._mass = shares * self._graph.keeps + _pop_first_row(self._mass_due, 0.0)
        for extremes, due in zip(self._extremes, self._extremes_due, strict=True):
            np.maximum(extremes, _pop_first_row(due, -np.inf), out=extremes)
        # A node that keeps no share may be left with no mass for a step. It stays at its last ratio.
        self.ratios = np.divide(self._mass.real, self._mass.imag, out=self.ratios.copy(), where=self._mass.imag > 0)

    def _messages(self) -> Iterator[tuple[slice, Indices]]:
        """Some senders, and where each of their messages falls in a flattened table."""
        for senders, targets in self._graph.blocks():
            slots = self._delays(len(targets)).astype(np.intp)
            slots *= self._graph.size
            slots += targets
            yield senders, slots


def _pop_first_row(table: NDArray[np.inexact], blank: float) -> NDArray[np.inexact]:
    first: NDArray[np.inexact] = table[0].copy()
    table[:-1] = table[1:]
    table[-1] = blank
    return first
