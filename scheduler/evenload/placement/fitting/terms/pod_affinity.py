"""The weight of the pod's preferred affinity and anti-affinity that a node does not meet. Internal.

One pod nearby meets an affinity. Each pod nearby counts against an anti-affinity, so that fewer is better than more.
"""

from collections.abc import Iterator

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats
from evenload.placement.spec.peers import PodTerm


def nearby(case: Case, term: PodTerm) -> Floats:
    """How many pods that the term names are in each slot's domain."""
    column = case.cluster.table.label(term.topology_key)
    return column.totals(case.cluster.count(term.selector))[column.codes]


def _wishes(case: Case) -> Iterator[tuple[PodTerm, int, Floats]]:
    return ((term, weight, nearby(case, term)) for term, weight in case.pod.shape.constraints.peers.preferred)


def cost(case: Case) -> Floats | None:
    if not case.pod.shape.constraints.peers.preferred:
        return None
    total = np.zeros(len(case.heat))
    for _, weight, pods in _wishes(case):
        total += weight * (pods == 0) if weight > 0 else -weight * pods
    return total


def words(case: Case, slot: int) -> str:
    return " and ".join(
        f"shares its {term.topology_key} with {pods[slot]:.0f} of the pods to "
        f"{'be near' if weight > 0 else 'avoid'} (weight {abs(weight)})"
        for term, weight, pods in _wishes(case)
    )
