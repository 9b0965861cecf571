"""The pods that one Service selects are replicas too, whoever owns them. Internal."""

from collections.abc import Iterator

import numpy as np

from evenload.placement.fitting.terms.replicas import Crowd, states_its_spread
from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats


def _crowds(case: Case) -> Iterator[tuple[str, Crowd]]:
    cluster, owner = case.cluster, case.pod.shape.replica_of
    for name, selector in cluster.services.selecting(case.pod):
        counts = cluster.count(selector)
        for outgoing in cluster.placed.other_revisions(case.pod):  # which the pod's own revision replaces
            counts = np.maximum(counts - cluster.replicas(outgoing), 0)
        if owner is None or (counts != cluster.replicas(owner)).any():  # else the term for replicas has said it all
            yield name, Crowd(case, counts)


def cost(case: Case) -> Floats | None:
    if not case.cluster.services.selecting(case.pod) or states_its_spread(case.pod):
        return None
    excesses = [crowd.excess() for _, crowd in _crowds(case)]
    return sum(excesses[1:], excesses[0]) if excesses else None


def words(case: Case, slot: int) -> str:
    return " and ".join(crowd.words(slot, f"pods of Service {name}") for name, crowd in _crowds(case))
