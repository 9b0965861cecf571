"""What the paper reads from a run's history of ratios."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evenload.simulation.paper.algorithms import Run

_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Convergence:
    """A node has converged while its ratio is within ε of the level. All but `leaves` count steps."""

    first: int  # the paper's "min": when any node first converges
    last: int  # "max": from when all nodes stay converged
    mean: float  # over the nodes, of when each converges for good
    window: int  # last − first
    leaves: float  # how often a node that had converged leaves ε again, on average


def convergence(run: Run, epsilon: float) -> Convergence:
    """A node that has not converged by the end counts as converging one step after it."""
    inside = np.vstack([np.abs(run.ratios - run.level) < epsilon, np.ones(len(run.answers), dtype=bool)])
    first = int(inside.any(axis=1).argmax())
    for_good = np.logical_and.accumulate(inside[::-1])[::-1].argmax(axis=0)
    leaves = (inside[:-1] & ~inside[1:]).sum(axis=0)
    return Convergence(first, int(for_good.max()), float(for_good.mean()), int(for_good.max()) - first, leaves.mean())


def violations(run: Run, memory: int = 0) -> NDArray[np.bool_]:
    """For each step and node: is the ratio outside the range that all ratios had at the check before?

    That range covers the check's own step and the `memory` steps before it.
    """
    padded = np.pad(run.ratios, ((memory, 0), (0, 0)), mode="edge")
    low = sliding_window_view(padded.min(axis=1), memory + 1).min(axis=1)
    high = sliding_window_view(padded.max(axis=1), memory + 1).max(axis=1)
    check = np.maximum(np.arange(len(run.ratios)) - 1, 0) // run.window * run.window
    outside: NDArray[np.bool_] = (run.ratios < low[check, None] - _ROUNDING) | (
        run.ratios > high[check, None] + _ROUNDING
    )
    return outside
