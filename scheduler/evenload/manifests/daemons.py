"""What the DaemonSet controller does to a template: which nodes get a pod, and what ties it to one. Internal."""

from evenload.manifests.defaults import Mutable
from evenload.placement import fields
from evenload.placement.cluster import Cluster
from evenload.placement.fields import Json
from evenload.placement.pod import Pod, parse_pod
from evenload.placement.rules import taints
from evenload.placement.spec.node_constraints import REQUIRED

_TOLERATED = {
    "not-ready": "NoExecute",
    "unreachable": "NoExecute",
    **dict.fromkeys(("disk-pressure", "memory-pressure", "pid-pressure", "unschedulable"), "NoSchedule"),
}


def _tolerant(spec: Json) -> Mutable:
    states = _TOLERATED | ({"network-unavailable": "NoSchedule"} if fields.flag(spec, "hostNetwork", "spec.") else {})
    added = [
        {"key": f"node.kubernetes.io/{state}", "operator": "Exists", "effect": effect}
        for state, effect in states.items()
    ]
    return {**spec, "tolerations": [*fields.mappings(spec, "tolerations", "spec."), *added]}


def nodes_for(spec: Json, cluster: Cluster) -> list[str]:
    """Whether the pod has room there is the scheduler's business."""
    pod = parse_pod({"metadata": {"name": "any"}, "spec": _tolerant(spec)})
    wanted = cluster.table.matching(pod.shape.constraints.nodes.required) & ~taints.barred(pod, cluster)
    return [name for name, slot in cluster.slot.items() if wanted[slot] and pod.node_name in (None, name)]


def spec_on(spec: Json, node: str) -> Mutable:
    only_there = {
        "nodeSelectorTerms": [{"matchFields": [{"key": "metadata.name", "operator": "In", "values": [node]}]}]
    }
    affinity = fields.mapping(spec, "affinity", "spec.")
    node_affinity = {**fields.mapping(affinity, "nodeAffinity", "spec.affinity."), REQUIRED: only_there}
    return _tolerant(spec) | {"affinity": {**affinity, "nodeAffinity": node_affinity}}


def node_of(pod: Pod) -> str | None:
    """The node that a daemon pod is on, or waits for."""
    named = (value for term in pod.shape.constraints.nodes.required for _, _, values in term.name for value in values)
    return pod.node_name or next(named, None)
