"""The rival in `demo` and `plan --live`: a model of kube-scheduler's least-allocated score.

Pods go one at a time to the node with the largest share of its CPU and memory unrequested, of those that they fit.
"""

import numpy as np

from evenload.cli.dry_run import Plan, look_ahead
from evenload.manifests.snapshot import Snapshot
from evenload.placement.pod import Pod
from evenload.placement.preferences import memory_share
from evenload.placement.rules import feasible
from evenload.scheduling.settings import Settings


def place_by_requests(snapshot: Snapshot) -> list[tuple[Pod, str]]:
    cluster, nodes = snapshot.cluster(), list(snapshot.nodes.values())
    slots = np.array([cluster.slot[node.name] for node in nodes], dtype=np.intp)
    cores = np.array([max(node.cores, 1e-3) for node in nodes])
    requested = cluster.placed.requested.by_slot("cpu")[slots] / 1000
    placed = []
    for pod in sorted(snapshot.unbound(), key=lambda pod: -pod.priority):
        fits = feasible(pod, cluster)[slots]
        if fits.any():
            taken = (requested + pod.work.request_cores) / cores + memory_share(pod, cluster, slots)
            best = int(np.argmin(np.where(fits, taken, np.inf)))
            requested[best] += pod.work.request_cores
            cluster.add_pod(pod, nodes[best].name)
            placed.append((pod, nodes[best].name))
    return placed


def utilization_by_requests(snapshot: Snapshot, settings: Settings, plan: Plan) -> dict[str, float]:
    """By node, with each pod weighed as the plan weighs it."""
    placed = place_by_requests(snapshot)
    *_, tasks = look_ahead(snapshot, settings, [pod for pod, _ in placed], plan.now)
    demands = {task.pod.uid: task.demand for task in tasks}
    load = {node.name: node.load for node in plan.nodes}
    for pod, node_name in placed:
        load[node_name] += demands[pod.uid]
    return {node.name: load[node.name] / node.capacity if node.capacity else 0.0 for node in plan.nodes}
