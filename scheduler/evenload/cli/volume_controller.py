"""A stand-in for the volume controller and the provisioners, so that a plan can go on past a pod that waits for them.

Every step succeeds. Where a new volume could be reached from is unknown, so it is taken to be its own node alone.
"""

from typing import Any

from evenload.manifests.snapshot import Snapshot
from evenload.placement.labels import HOSTNAME
from evenload.placement.volumes import VolumeStep
from evenload.placement.volumes.objects import BIND_COMPLETED


def bind_claim(snapshot: Snapshot, step: VolumeStep) -> list[dict[str, Any]]:
    """The volume and the claim as they are once the step has taken effect."""
    claim = snapshot.objects["PersistentVolumeClaim", step.namespace, step.claim]
    volume = snapshot.objects["PersistentVolume", "", step.volume] if step.volume else _provision(snapshot, claim, step)
    reference = {"namespace": step.namespace, "name": step.claim, "uid": step.claim_uid}
    return [
        _bound(volume, {"claimRef": reference}),
        _bound(claim, {"volumeName": volume["metadata"]["name"]}),
    ]


def _bound(obj: dict[str, Any], spec: dict[str, Any]) -> dict[str, Any]:
    annotations = obj["metadata"].get("annotations", {}) | {BIND_COMPLETED: "yes"}
    return obj | {
        "metadata": obj["metadata"] | {"annotations": annotations},
        "spec": obj.get("spec", {}) | spec,
        "status": {"phase": "Bound"},
    }


def _provision(snapshot: Snapshot, claim: dict[str, Any], step: VolumeStep) -> dict[str, Any]:
    name = f"planned/{step.namespace}/{step.claim}"  # no real volume can have this name
    storage_class = snapshot.objects.get(("StorageClass", "", claim["spec"].get("storageClassName")), {})
    spec: dict[str, Any] = {"csi": {"driver": storage_class.get("provisioner"), "volumeHandle": name}}
    if hostname := snapshot.nodes[step.pod_node].labels.get(HOSTNAME):
        here = {"key": HOSTNAME, "operator": "In", "values": [hostname]}
        spec["nodeAffinity"] = {"required": {"nodeSelectorTerms": [{"matchExpressions": [here]}]}}
    return {"kind": "PersistentVolume", "metadata": {"name": name}, "spec": spec}
