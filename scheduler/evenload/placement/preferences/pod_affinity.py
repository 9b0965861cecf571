"""Preferred pod affinity and anti-affinity: the pod's own terms, and those of other pods that name it."""

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.pod import Pod


def score(pod: Pod, cluster: Cluster, slots: Integers) -> Floats | None:
    pulls: list[tuple[str, Integers]] = []
    for census in cluster.settled():
        for held in (census.leanings, census.affinity):
            pulls += held.naming(pod) if held else ()
        for term, weight in pod.shape.constraints.peers.preferred:
            pulls.append((term.topology_key, weight * census.pods.count(term.selector)))
    if not pulls:
        return None
    total = np.zeros(len(slots))
    for key, weights in pulls:
        column = cluster.table.label(key)
        total += column.totals(weights)[column.codes[slots]]
    total -= total.min()
    return total / max(float(total.max()), 1)
