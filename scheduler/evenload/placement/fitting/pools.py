"""Splitting a bucket by the nodes that its pods may use, so that each pool gets a level of its own."""

from dataclasses import dataclass, field

import numpy as np

from evenload.placement.index.node_table import Mask

# Each pool costs a round, so a bucket of very many is evened in fewer, wider ones.
_MAX_POOLS = 32
_MAX_ROUNDS_PER_NODE = 3


@dataclass(slots=True, eq=False)
class Pool:
    eligible: Mask  # by the rules that no other pod affects
    open: Mask  # those with room for one of the pool's pods
    uids: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.eligible))


def limit_pools(pools: list[Pool]) -> list[Pool]:
    """The pools to run, narrowest first: pods with a choice then fill what those without one have left."""
    by_pods = sorted(pools, key=lambda pool: -len(pool.uids))
    kept: list[Pool] = []
    seats = 0
    for pool in by_pods:
        if len(kept) < _MAX_POOLS and seats + pool.size <= _MAX_ROUNDS_PER_NODE * len(pool.eligible):
            kept.append(pool)
            seats += pool.size
            continue
        nearest = min(kept, key=lambda other: np.count_nonzero(other.eligible ^ pool.eligible))
        nearest.eligible = nearest.eligible | pool.eligible
        nearest.open = nearest.open | pool.open
        nearest.uids += pool.uids
    return sorted(kept, key=lambda pool: pool.size)
