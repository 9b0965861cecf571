"""The modelled nodes and pods as the API server would send them. No pod says anything of its work."""

from datetime import UTC, datetime
from typing import Any

from benchmarks.replay.workloads import Job
from benchmarks.replay.world import MAX_PODS, NODE_GIB_PER_CORE, POD_GIB_PER_CORE, World
from evenload import names

EPOCH = 1_767_225_600  # the virtual clock's zero

Manifest = dict[str, Any]


def node_manifest(world: World, number: int) -> Manifest:
    node, name = world.workload.nodes[number], f"node-{number}"
    labels = {"kubernetes.io/hostname": name, "topology.kubernetes.io/zone": f"zone-{node.zone}"}
    allocatable = {"cpu": str(node.cores), "memory": f"{NODE_GIB_PER_CORE * node.cores}Gi", "pods": str(MAX_PODS)}
    return {
        "metadata": {"name": name, "labels": labels},
        "spec": {"unschedulable": bool(world.cordoned[number])},
        "status": {"allocatable": allocatable, "conditions": [{"type": "Ready", "status": "True"}]},
    }


def pod_manifest(world: World, number: int) -> Manifest:
    what, cores = world.pods[number], world.request[number]
    labels, annotations = {}, {}
    if isinstance(what, Job):
        kind, owner, restart = "Job", f"run-{number}", "Never"
        container = {"image": f"ci/builder:{number}", "command": ["make", f"target-{what.kind}"]}
        if what.deadline_seconds is not None:
            annotations[names.DEADLINE] = f"{what.deadline_seconds:.0f}s"
    else:
        labels = {"app": f"service-{what.service}", "pod-template-hash": f"r{what.revision}"}
        kind, owner, restart = "ReplicaSet", "-".join(labels.values()), "Always"
        container = {"image": f"service-{what.service}:{what.revision}"}
    requests = {"cpu": f"{1000 * cores:.0f}m", "memory": f"{1024 * POD_GIB_PER_CORE * cores:.0f}Mi"}
    return {
        "metadata": {
            "name": f"pod-{number}",
            "uid": str(number),
            "creationTimestamp": datetime.fromtimestamp(EPOCH + world.created_at[number], UTC).isoformat(),
            "labels": labels,
            "annotations": annotations,
            "ownerReferences": [{"kind": kind, "name": owner, "controller": True}],
        },
        "spec": {
            "schedulerName": names.SCHEDULER_NAME,
            "restartPolicy": restart,
            "containers": [{"name": "main", **container, "resources": {"requests": requests}}],
        },
        "status": {"phase": "Pending"},
    }
