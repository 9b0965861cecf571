"""The water level, and bounds on it from a fixed-size summary that can be split and added like the paper's y and z.

The level is the largest z with Σ max(0, z·π_i − u_i) ≤ ρ. A *mass* is the vector [ρ, u by bin, π by bin], where a
node's bin is the last candidate level at or below its own u/π. Summed up to a bin, it gives the paper's y and z for
only the nodes below the next candidate; summed over all bins, the paper's own.

A mass can be *folded* to a window of bins, which forgets where exactly the nodes outside the window lie.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

BINS = 256
MASS_SIZE = 1 + 2 * BINS
_OVERLOAD_BINS = 16
_HINT_BINS = 24  # on each side
_HINT_REACH = 0.04


class Window(NamedTuple):
    """The bins that are told apart. The first also holds all below it, and the last all above."""

    first: int
    last: int

    def within(self, other: "Window") -> "Window":
        first = max(self.first, other.first)
        return Window(first, max(first, min(self.last, other.last)))


ALL_BINS = Window(0, BINS - 1)
ONE_BIN = Window(0, 0)


@lru_cache(maxsize=8)
def first_candidates(hint: float | None, epsilon: float) -> Vector:
    """Candidates for a first pass. Nodes gather at the last round's level, the hint, so they are densest there."""
    overload = np.geomspace(1.0, 4.0, _OVERLOAD_BINS)
    near = np.empty(0)
    if hint is not None:
        offsets = np.geomspace(epsilon / 2, max(_HINT_REACH, 2 * epsilon), _HINT_BINS)
        near = np.concatenate([hint - offsets, hint + offsets])
        near = near[near > 0]
    spread = np.linspace(0.0, 1.0, BINS - len(overload) - len(near), endpoint=False)
    return np.sort(np.concatenate([spread, near, overload]))


@lru_cache(maxsize=8)
def candidates_within(low: float, high: float) -> Vector:
    return np.concatenate([[0.0], np.linspace(low, high, BINS - 1)])


def mass_of(share: float, load: float, capacity: float, candidates: Vector) -> Vector:
    """One node's mass. A node with no capacity adds only its share of the work."""
    mass = np.zeros(MASS_SIZE)
    mass[0] = share
    if capacity > 0:
        index = int(candidates.searchsorted(load / capacity, side="right"))
        mass[index] = load
        mass[index + BINS] = capacity
    return mass


def window_around(low: float, high: float, candidates: Vector) -> Window:
    """The narrowest window in which every level from low to high keeps its own bin."""
    above_low, above_high = candidates.searchsorted((low, high), side="right").tolist()
    return Window(max(above_low - 2, 0), min(above_high, BINS - 1))


def fold(mass: Vector, window: Window) -> Vector:
    """Folding is linear, so it also serves for a difference of two masses that were folded to wider windows."""
    if window == ALL_BINS:
        return mass
    first, last = window
    folded = np.zeros(MASS_SIZE)
    folded[0] = mass[0]
    starts = np.arange(first, last + 1)
    starts[0] = 0
    sums = np.add.reduceat(mass[1:].reshape(2, BINS), starts, axis=1)
    # Such a difference can round to just below zero.
    np.maximum(sums, 0.0, out=folded[1:].reshape(2, BINS)[:, first : last + 1])
    return folded


def level_bounds(mass: Vector, candidates: Vector, window: Window = ALL_BINS) -> tuple[float, float]:
    """Bounds on the level of the nodes that a mass stands for, each weighted by its part in it.

    They meet unless some node lies in the same bin as the level. An empty mass bounds nothing: (inf, -inf).
    """
    work = float(mass[0])
    first, last = window
    y = mass[1 + first : 2 + last].cumsum() + work
    z = mass[1 + BINS + first : 2 + BINS + last].cumsum()
    if z[-1] <= 0:
        return math.inf, math.inf if work > 0 else -math.inf
    tops = candidates[first + 1 : last + 1]
    spare = tops * z[:-1] - y[:-1]  # the room below each bin's top, less the work
    if not len(tops) or spare[index := int((spare > 0).argmax())] <= 0:
        index = len(tops)
    y_below, z_below = (float(y[index - 1]), float(z[index - 1])) if index else (work, 0.0)
    bottom = float(tops[index - 1]) if index else 0.0
    shortfall = y_below - bottom * z_below
    # Room is convex in the level: a chord lies above it, and the line of any subset of nodes below.
    if index < len(tops):
        low = bottom + shortfall * (float(tops[index]) - bottom) / (float(spare[index]) + shortfall)
    else:
        low = bottom + shortfall / float(z[index])
    high = min(float(y[index] / z[index]), y_below / z_below if z_below > 0 else math.inf)
    return min(low, high), high


def closed_form(work: float, loads: Sequence[float] | Vector, capacities: Sequence[float] | Vector) -> float:
    """The level, computed in one place. Only the flagged fallback uses it."""
    load, capacity = np.asarray(loads, dtype=float), np.asarray(capacities, dtype=float)
    coolest_first = np.argsort(load / capacity)
    return float(((work + load[coolest_first].cumsum()) / capacity[coolest_first].cumsum()).min())
