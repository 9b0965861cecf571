"""The soft rules on kube-scheduler's scale, whatever the load. The terms of `fitting.score` draw on them."""

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.pod import Pod
from evenload.placement.preferences import node_affinity, pod_affinity, spread, taints

# Each scores the given slots from 0 to 1, or gives None if it has no opinion. The weights are kube-scheduler's.
_REGISTRY = ((taints.score, 3), (node_affinity.score, 2), (pod_affinity.score, 2), (spread.score, 2))


def preference(pod: Pod, cluster: Cluster, slots: Integers) -> Floats | None:
    """A score for each slot, higher for better, or None if no soft rule applies. They compare within one call."""
    if not len(slots):
        return None
    total = None
    with cluster.without(pod):
        for rule, weight in _REGISTRY:
            scores = rule(pod, cluster, slots)
            if scores is not None:
                total = weight * scores if total is None else total + weight * scores
    return total


def memory_share(pod: Pod, cluster: Cluster, slots: Integers) -> Floats:
    """The share of each node's allocatable memory that would be requested with the pod added."""
    with cluster.without(pod):
        requested = sum(census.requested.by_slot("memory")[slots] for census in cluster.settled())
    allocatable = np.maximum(cluster.table.allocatable("memory")[slots], 1)
    return np.asarray((requested + pod.shape.demand.request("memory")) / allocatable, dtype=np.float64)
