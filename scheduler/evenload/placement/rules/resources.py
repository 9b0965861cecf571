"""Each resource that the pod requests, and one pod slot, must be left of the node's allocatable."""

from collections.abc import Iterator

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Integers
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections


def check(pod: Pod, cluster: Cluster) -> Rejections:
    for resource, amount, free in _unrequested(pod, cluster):
        yield free < amount, _reason(resource)


def left_after(pod: Pod, cluster: Cluster) -> dict[str, Integers]:
    """What each node would have left, with the pod on it, of each resource that it requests. It may be negative."""
    return {resource: free - amount for resource, amount, free in _unrequested(pod, cluster)}


def _unrequested(pod: Pod, cluster: Cluster) -> Iterator[tuple[str, int, Integers]]:
    rivals = cluster.rivals(pod)
    for resource, amount in pod.shape.demand.requests:
        free = cluster.table.allocatable(resource)
        for census in rivals:
            free = free - census.requested.by_slot(resource)
        yield resource, amount, free - cluster.supposed[resource] if resource in cluster.supposed else free


def check_when_empty(pod: Pod, cluster: Cluster) -> Rejections:
    for resource, amount in pod.shape.demand.requests:
        yield cluster.table.allocatable(resource) < amount, _reason(resource)


def _reason(resource: str) -> str:
    return "Too many pods" if resource == "pods" else f"Insufficient {resource}"
