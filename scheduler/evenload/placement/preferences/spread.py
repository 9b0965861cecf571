"""Emptier domains are better: by the pod's ScheduleAnyway constraints or, if it has none at all, for its replicas.

Replicas are here the pods of one controller.
"""

import math

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.labels import HOSTNAME, ZONE
from evenload.placement.pod import Pod
from evenload.placement.rules.topology_spread import counted_nodes, with_every_key

_DEFAULT_SKEWS = ((HOSTNAME, 3), (ZONE, 5))


def score(pod: Pod, cluster: Cluster, slots: Integers) -> Floats | None:
    peers = pod.shape.constraints.peers
    if peers.soft_spread:
        return _by_constraints(pod, cluster, slots)
    if pod.shape.replica_of is None or peers.hard_spread:
        return None
    replicas = cluster.replicas(pod.shape.replica_of)
    if not replicas.any():
        return None
    cost = np.zeros(len(slots))
    for key, max_skew in _DEFAULT_SKEWS:
        cost += _crowding(key, replicas, cluster, slots) + (max_skew - 1)
    return _cheapest_first(cost)


def _by_constraints(pod: Pod, cluster: Cluster, slots: Integers) -> Floats:
    spreads = pod.shape.constraints.peers.soft_spread
    labelled = with_every_key(spreads, cluster)
    scores, scored = np.zeros(len(slots)), labelled[slots]  # a node that lacks a key comes last
    if scored.any():
        cost = np.zeros(np.count_nonzero(scored))
        for spread in spreads:
            counted = counted_nodes(spread, labelled, pod, cluster) & bool(spread.selector.labels)
            cost += _crowding(spread.topology_key, cluster.count(spread.selector) * counted, cluster, slots[scored])
            cost += spread.max_skew - 1
        scores[scored] = _cheapest_first(cost)
    return scores


def _crowding(key: str, counts: Integers, cluster: Cluster, slots: Integers) -> Floats:
    """The pods in each slot's domain. A key with many domains weighs more, since each of them holds fewer pods."""
    if key == HOSTNAME:  # each node is its own domain, even in a manifest that leaves the label out
        return counts[slots].astype(np.float64) * math.log(len(slots) + 2)
    column = cluster.table.label(key)
    codes = column.codes[slots]
    return column.totals(counts)[codes] * math.log(np.count_nonzero(np.bincount(codes)) + 2)


def _cheapest_first(cost: Floats) -> Floats:
    """1 for the cheapest. A cost that all nodes share, such as a large maxSkew, makes the differences matter less."""
    return 1 - (cost - float(cost.min())) / max(float(cost.max()), 1)
