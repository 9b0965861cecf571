"""More weight of matching preferred node affinity terms is better."""

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.pod import Pod


def score(pod: Pod, cluster: Cluster, slots: Integers) -> Floats | None:
    preferred = pod.shape.constraints.nodes.preferred
    if not preferred:
        return None
    weights = np.zeros(len(slots))
    for term, weight in preferred:
        weights += weight * cluster.table.matching((term,))[slots]
    return weights / max(float(weights.max()), 1)
