"""Each resource that the pod requests, and one pod slot, must be left of the node's allocatable."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections


def check(pod: Pod, cluster: Cluster) -> Rejections:
    rivals = cluster.rivals(pod)
    for resource, amount in pod.shape.demand.requests:
        free = cluster.table.allocatable(resource)
        for census in rivals:
            free = free - census.requested.by_slot(resource)
        yield free < amount, _reason(resource)


def check_when_empty(pod: Pod, cluster: Cluster) -> Rejections:
    for resource, amount in pod.shape.demand.requests:
        yield cluster.table.allocatable(resource) < amount, _reason(resource)


def _reason(resource: str) -> str:
    return "Too many pods" if resource == "pods" else f"Insufficient {resource}"
