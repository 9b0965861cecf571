"""The scheduler's part in WaitForFirstConsumer. The volume controller or a provisioner does the rest."""

from evenload.placement.volumes import SELECTED_NODE, VolumeStep
from evenload_operator.client.api import MERGE_PATCH, Json
from evenload_operator.leader.leader_writes import LeaderWrites

BOUND_BY_CONTROLLER = "pv.kubernetes.io/bound-by-controller"  # lets the controller free a volume that goes unused


async def write_step(writes: LeaderWrites, step: VolumeStep) -> None:
    if step.written:
        return
    patch: Json
    if step.volume:
        path = f"/api/v1/persistentvolumes/{step.volume}"
        claim = {"namespace": step.namespace, "name": step.claim, "uid": step.claim_uid}
        patch = {
            "metadata": {"resourceVersion": step.volume_version, "annotations": {BOUND_BY_CONTROLLER: "yes"}},
            "spec": {"claimRef": {"apiVersion": "v1", "kind": "PersistentVolumeClaim", **claim}},
        }
    else:
        path = f"/api/v1/namespaces/{step.namespace}/persistentvolumeclaims/{step.claim}"
        patch = {"metadata": {"uid": step.claim_uid, "annotations": {SELECTED_NODE: step.node}}}
    await writes.send("PATCH", path, patch, MERGE_PATCH)
