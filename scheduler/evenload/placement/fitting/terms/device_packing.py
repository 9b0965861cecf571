"""A pod that takes devices goes where it leaves the fewest over, so that whole nodes stay free for larger ones.

Internal.
"""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats

# An extended resource of which a node has more is a mere counter, such as the thousand that stand for /dev/kvm.
MOST_DEVICES = 16


def left_over(case: Case, resource: str) -> Floats:
    left: Floats = np.maximum(case.cluster.table.allocatable(resource) - case.requested(resource), 0.0)
    return left


def _taken(case: Case) -> list[str]:
    table = case.cluster.table
    extended = (name for name, _ in case.pod.shape.demand.requests if name in table.extended_resources)
    return [name for name in extended if table.allocatable(name).max() <= MOST_DEVICES]


def cost(case: Case) -> Floats | None:
    taken = _taken(case) if case.cluster.table.extended_resources else None
    return sum((left_over(case, name) for name in taken), np.zeros(len(case.heat))) if taken else None


def words(case: Case, slot: int) -> str:
    return f"would have {' and '.join(f'{left_over(case, name)[slot]:.0f} {name}' for name in _taken(case))} left over"
