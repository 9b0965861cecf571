"""The measure that both evenness benchmarks use."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def best_level(used: Array, immovable: Array, cores: Array) -> Array:
    """The coolest that the hottest node could be, were the pods' use divisible and free to move.

    `used` and `immovable` are in cores, with a row for each moment and a column for each node.
    """
    level: Array = np.maximum(used.sum(axis=1) / cores.sum(), (immovable / cores).max(axis=1))
    return level


def excess_points(used: Array, immovable: Array, cores: Array) -> float:
    """The hottest node's utilisation above the best possible level, in percentage points, averaged over time."""
    return float(100 * ((used / cores).max(axis=1) - best_level(used, immovable, cores)).mean())


def completion(seconds: list[float]) -> dict[str, float]:
    return {
        "meanCompletionSeconds": round(float(np.mean(seconds)), 1),
        "p99CompletionSeconds": round(float(np.percentile(seconds, 99)), 1),
    }
