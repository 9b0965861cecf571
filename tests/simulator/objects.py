"""The simulated cluster's pods and nodes: small enough to judge by eye, and written out as Kubernetes would."""

from dataclasses import dataclass

from evenload import names
from evenload_operator.client.api import timestamp

HOST = "kubernetes.io/hostname"
OURS, THEIRS = "evenload", "default-scheduler"
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


@dataclass(frozen=True, slots=True)
class SimNode:
    name: str
    millicores: int
    tainted: bool = False
    cordoned: bool = False
    shade: str = "plain"  # a label that no pod reads

    def manifest(self):
        taints = [{"key": "node.kubernetes.io/not-ready", "effect": "NoSchedule"}] * self.tainted
        return {
            "metadata": {
                "name": self.name,
                "labels": {HOST: self.name, "evenload.io/cpu-hz": "1G", "shade": self.shade},
            },
            "spec": {"taints": taints, "unschedulable": self.cordoned},
            "status": {"allocatable": {"cpu": f"{self.millicores}m", "memory": "64Gi", "pods": "110"}},
        }


@dataclass(frozen=True, slots=True)
class SimPod:
    uid: str
    name: str
    millicores: int
    app: str = "plain"
    scheduler: str = OURS
    priority: int = 0
    owner: str = ""  # its controller's kind
    avoids: str = ""  # an app that it will not share a node with
    follows: str = ""  # an app that must be on its node
    only_on: str = ""
    claim: str = ""
    gated: bool = False
    annotations: tuple = ()
    group: str = ""
    group_size: int = 0
    never_preempts: bool = False
    deleting: bool = False
    preemptions: int = 0
    node: str = ""
    nominated: str = ""
    version: int = 0
    unready: bool = False
    owner_name: str = "owner"
    namespace: str = "default"
    started: int = 0

    def manifest(self):
        metadata = {
            "uid": self.uid,
            "name": self.name,
            "namespace": self.namespace,
            "labels": {"app": self.app},
            "annotations": dict(self.annotations),
            "resourceVersion": str(self.version),
        }
        if self.group:
            metadata["labels"] |= {names.GROUP_NAME: self.group, names.GROUP_SIZE: str(self.group_size)}
        if self.deleting:
            metadata["deletionTimestamp"] = "2100-01-01T00:00:00Z"
        if self.preemptions:
            metadata["annotations"][names.PREEMPTIONS] = str(self.preemptions)
        if self.owner:
            metadata["ownerReferences"] = [{"kind": self.owner, "name": self.owner_name, "controller": True}]
        container = {"name": "main", "resources": {"requests": {"cpu": f"{self.millicores}m"}}}
        spec = {"schedulerName": self.scheduler, "priority": self.priority, "containers": [container]}
        spec["nodeName"] = self.node
        if affinity := self._affinity():
            spec["affinity"] = affinity
        if self.claim:
            spec["volumes"] = [{"name": "data", "persistentVolumeClaim": {"claimName": self.claim}}]
        if self.never_preempts:
            spec["preemptionPolicy"] = "Never"
        if self.gated:
            spec["schedulingGates"] = [{"name": "example.com/hold"}]
        status = {"nominatedNodeName": self.nominated, "phase": "Running" if self.is_ready else "Pending"}
        if self.started:
            status["startTime"] = timestamp(self.started)
        return {"metadata": metadata, "spec": spec, "status": status}

    @property
    def is_ready(self):
        return bool(self.node) and not self.unready

    def _affinity(self):
        affinity = {
            kind: {_REQUIRED: [{"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": HOST}]}
            for kind, app in (("podAffinity", self.follows), ("podAntiAffinity", self.avoids))
            if app
        }
        if self.only_on:
            term = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": [self.only_on]}]}
            affinity["nodeAffinity"] = {_REQUIRED: {"nodeSelectorTerms": [term]}}
        return affinity


STORAGE_CLASS = {
    "kind": "StorageClass",
    "metadata": {"name": "late"},
    "provisioner": "example.com/disks",
    "volumeBindingMode": "WaitForFirstConsumer",
}


def claim(name, bound=False):
    metadata = {"name": name, "namespace": "default", "uid": name}
    spec = {"storageClassName": "late", "accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
    if bound:
        metadata["annotations"] = {"pv.kubernetes.io/bind-completed": "yes"}
        spec["volumeName"] = name
    status = {"phase": "Bound" if bound else "Pending"}
    return {"kind": "PersistentVolumeClaim", "metadata": metadata, "spec": spec, "status": status}


def volume(name):
    spec = {"storageClassName": "late", "accessModes": ["ReadWriteOnce"], "capacity": {"storage": "1Gi"}}
    spec["claimRef"] = {"namespace": "default", "name": name, "uid": name}
    return {"kind": "PersistentVolume", "metadata": {"name": name}, "spec": spec, "status": {"phase": "Bound"}}
