"""Reasons for a pod to wait that hold whatever the nodes are like."""

from evenload import names
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.spec.storage import ClaimUse
from evenload.placement.volumes.matching import waits_for_consumer
from evenload.placement.volumes.store import VolumeStore
from evenload.text import printable


def find(pod: Pod, cluster: Cluster) -> tuple[str, str] | None:
    """A reason from `names`, and the cause."""
    constraints = pod.shape.constraints
    if constraints.gates:
        return names.SCHEDULING_GATED, printable(f"waiting for scheduling gates: {', '.join(constraints.gates)}")
    if constraints.unsupported:
        what = " or ".join(constraints.unsupported)
        return names.UNSUPPORTED, f"evenload does not support {what}; leave this pod to another scheduler"
    for use in pod.shape.storage.claims:
        if problem := _claim_problem(pod, use, cluster.storage):
            return names.UNSCHEDULABLE, printable(problem)
    return None


def _claim_problem(pod: Pod, use: ClaimUse, store: VolumeStore) -> str | None:
    claim = store.claims.get((pod.namespace, use.name))
    subject = f'persistentvolumeclaim "{use.name}"'
    if claim is None:
        return (
            f"waiting for ephemeral volume controller to create the {subject}"
            if use.owner_uid
            else f"{subject} not found"
        )
    if claim.lost:
        return f'{subject} bound to non-existent persistentvolume "{claim.volume}"'
    if claim.deleting:
        return f"{subject} is being deleted"
    if use.owner_uid and use.owner_uid != claim.owner_uid:
        return f"PVC {pod.namespace}/{use.name} was not created for pod {pod.namespace}/{pod.name} (pod is not owner)"
    if claim.bound:
        return None if claim.volume in store.volumes else f'persistentvolume "{claim.volume}" not found'
    return None if waits_for_consumer(claim, store) else "pod has unbound immediate PersistentVolumeClaims"
