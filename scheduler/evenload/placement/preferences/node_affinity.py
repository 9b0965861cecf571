"""More weight of matching preferred node affinity terms is better."""

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.pod import Pod


def weight_met(pod: Pod, cluster: Cluster) -> Floats:
    weights = np.zeros(len(cluster.nodes))
    for term, weight in pod.shape.constraints.nodes.preferred:
        weights += weight * cluster.table.matching((term,))
    return weights


def score(pod: Pod, cluster: Cluster, slots: Integers) -> Floats | None:
    if not pod.shape.constraints.nodes.preferred:
        return None
    weights = weight_met(pod, cluster)[slots]
    return weights / max(float(weights.max()), 1)
