"""A free GPU, or other extended resource, is of no use without CPU and memory that are not yet requested. Internal."""

from collections.abc import Iterator

import numpy as np

from evenload.placement.fitting.terms.device_packing import MOST_DEVICES, left_over
from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats

_WEIGHT = 1.0  # the utilisation that it is worth to keep a whole node's room


def _to_keep(case: Case) -> Iterator[tuple[str, Floats]]:
    """For each extended resource, the share of each node's CPU and memory that its free units should have."""
    table, pool = case.cluster.table, case.pool()
    for name in table.extended_resources:
        if name in case.cluster.placed.requested or table.allocatable(name).max() <= MOST_DEVICES:
            # The root gives the last few more than an equal part, since the pods that will ask for them vary.
            share = np.sqrt(left_over(case, name) * table.per_unit(name))
            # What nearly every node has free is not scarce.
            usual = share @ pool / max(np.count_nonzero(pool), 1)
            yield name, np.minimum(share, 2 * (share - usual))


def _shortfalls(case: Case) -> dict[str, Floats]:
    taken = [case.requested_share(name) for name in ("cpu", "memory") if case.pod.shape.demand.request(name)]
    if not taken:
        return {}
    free = 1 - np.maximum(taken[0], taken[-1])
    return {name: np.maximum(share - free, 0) for name, share in _to_keep(case)}


def cost(case: Case) -> Floats | None:
    if not case.cluster.table.extended_resources:
        return None
    worst = None
    for shortfall in _shortfalls(case).values():
        worst = shortfall if worst is None else np.maximum(worst, shortfall)
    return None if worst is None else _WEIGHT * worst


def words(case: Case, slot: int) -> str:
    shortfall, name = max((each[slot], name) for name, each in _shortfalls(case).items())
    if not shortfall:
        return "leaves no free device short of CPU or memory"
    return f"would leave its free {name} short of {shortfall:.0%} of the node's CPU or memory"
