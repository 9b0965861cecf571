"""The demo's rival: a model of placing by requests alone, as kube-scheduler's least-allocated score does.

Pods go one at a time to the node with the largest share of its CPU and memory unrequested, of those that they fit.
"""

import numpy as np

from evenload.manifests.snapshot import Snapshot
from evenload.placement.pod import Pod
from evenload.placement.preferences import memory_share
from evenload.placement.rules import feasible


def place_by_requests(snapshot: Snapshot) -> list[tuple[Pod, str]]:
    cluster, nodes = snapshot.cluster(), list(snapshot.nodes.values())
    slots = np.array([cluster.slot[node.name] for node in nodes])
    cores = np.array([node.cores for node in nodes])
    requested = np.array([sum(p.work.request_cores for p in snapshot.bound() if p.node_name == n.name) for n in nodes])
    placed = []
    for pod in snapshot.unbound():
        fits = feasible(pod, cluster)[slots]
        if fits.any():
            taken = (requested + pod.work.request_cores) / cores + memory_share(pod, cluster, slots)
            best = int(np.argmin(np.where(fits, taken, np.inf)))
            requested[best] += pod.work.request_cores
            cluster.add_pod(pod, nodes[best].name)
            placed.append((pod, nodes[best].name))
    return placed
