"""A seeded random cluster, with pending pods, that uses every rule. It needs no API server.

Bound pods are put on nodes at random, so the cluster itself may break rules, as real ones do.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass

from evenload.placement.cluster import Cluster
from evenload.placement.labels import HOSTNAME, REGION
from evenload.placement.node import parse_node
from evenload.placement.pod import Pod, parse_pod
from tests.oracle.dice import (
    NAMESPACE_LABELS,
    NAMESPACES,
    NODE_LABELS,
    POD_LABELS,
    Dice,
    Json,
    being_deleted,
    manifest,
)
from tests.oracle.random_pods import EFFECTS, TAINT_KEYS, TAINT_VALUES, random_requests, random_spec
from tests.oracle.random_storage import RandomStorage

_FEATURES = ("RestartAllContainersOnContainerExits", "UserNamespacesHostNetworkSupport", "VolumeBindMountOptions")


@dataclass(frozen=True)
class World:
    objects: list[Json]

    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.objects, sort_keys=True).encode()).hexdigest()[:16]

    def of_kind(self, kind: str) -> list[Json]:
        return [obj for obj in self.objects if obj["kind"] == kind]

    def pending(self) -> list[Pod]:
        """The pods to judge: those that are neither bound nor nominated."""
        return [pod for pod in map(parse_pod, self.of_kind("Pod")) if not pod.node_name and not pod.nominated_node]

    def cluster(self) -> Cluster:
        cluster = Cluster()
        for obj in self.objects:
            apply(obj, cluster)
        return cluster


def apply(obj: Json, cluster: Cluster) -> None:
    """Tell the cluster of one object, as a watch would."""
    if obj["kind"] == "Node":
        cluster.set_node(parse_node(obj))
    elif obj["kind"] != "Pod":
        cluster.set_object(obj)
    elif (pod := parse_pod(obj)).node_name and not pod.ended:
        cluster.add_pod(pod, pod.node_name)
    elif pod.nominated_node:
        cluster.nominate(pod, pod.nominated_node)
    else:
        cluster.remove_pod(pod.uid)


def random_world(seed: int, pods: int = 30) -> World:
    dice = Dice(seed)
    nodes = [f"node{number}" for number in range(dice.randint(3, 20))]
    storage = RandomStorage(dice, nodes)
    objects = [manifest("Namespace", name, {"labels": dice.labels(NAMESPACE_LABELS, 0.7)}) for name in NAMESPACES]
    objects += [_node(dice, name) for name in nodes]
    for number in range(dice.randint(len(nodes), 3 * len(nodes))):
        objects.append(_bound(dice, _pod(dice, f"bound{number}", nodes, storage, pending=False), nodes))
    for number in range(dice.randint(0, 6)):
        nominee = _pod(dice, f"nominee{number}", nodes, storage, pending=False)
        objects.append(nominee | {"status": {"nominatedNodeName": dice.choice(nodes)}})
    for number in range(pods):
        objects.append(_pod(dice, f"pod{number}", nodes, storage, pending=True))
        objects[-1]["spec"] |= dice.perhaps(0.005, schedulingGates=[{"name": "example.com/gate"}])
    return World(objects + storage.objects)


def _node(dice: Dice, name: str) -> Json:
    labels = {HOSTNAME: name} | dice.labels(NODE_LABELS, 0.88) | dice.labels({REGION: ("north", "south")}, 0.5)
    labels |= dice.labels({"failure-domain.beta.kubernetes.io/zone": ("a", "b")}, 0.1)
    taints = [
        {"key": key, "value": dice.choice(TAINT_VALUES), "effect": dice.choice(EFFECTS)}
        for key in TAINT_KEYS
        if dice.chance(0.12)
    ]
    allocatable = {
        "cpu": dice.choice(("2", "3500m", "4", "8", "16")),
        "memory": dice.choice(("4Gi", "6G", "8Gi", "32Gi")),
        "pods": dice.choice(("3", "5", "110", "110", "110")),
    } | dice.labels({"example.com/gpu": ("1", "4"), "hugepages-2Mi": ("64Mi",), "ephemeral-storage": ("10G",)}, 0.7)
    status: Json = {"allocatable": allocatable, "capacity": allocatable}
    status["declaredFeatures"] = [feature for feature in _FEATURES if dice.chance(0.6)]
    return manifest(
        "Node", name, {"labels": labels}, spec={"taints": taints, "unschedulable": dice.chance(0.06)}, status=status
    )


def _pod(dice: Dice, name: str, nodes: Sequence[str], storage: RandomStorage, pending: bool) -> Json:
    namespace = dice.choice((NAMESPACES[0], *NAMESPACES))
    spec = random_spec(dice, nodes, pending)
    if dice.chance(0.3):
        spec["volumes"] = spec.get("volumes", []) + storage.volumes_for(namespace, name, pending)
    labels = dice.labels(POD_LABELS, 0.85)
    owner = {
        "apiVersion": "apps/v1",
        "kind": "ReplicaSet",
        "name": labels.get("app", "x"),
        "uid": "x",
        "controller": True,
    }
    return manifest(
        "Pod", name, {"namespace": namespace, "labels": labels} | dice.perhaps(0.3, ownerReferences=[owner]), spec=spec
    )


def _bound(dice: Dice, pod: Json, nodes: Sequence[str]) -> Json:
    pod["spec"]["nodeName"] = dice.choice(nodes)
    if dice.chance(0.1):
        pod["metadata"] |= being_deleted()
    if dice.chance(0.06):
        pod["status"] = {"phase": dice.choice(("Succeeded", "Failed"))}
    elif dice.chance(0.25):
        pod["status"] = _resizing(dice, pod["spec"])
    return pod


def _resizing(dice: Dice, spec: Json) -> Json:
    def report() -> Json:
        granted = dice.perhaps(0.8, allocatedResources=random_requests(dice))
        return granted | dice.perhaps(0.8, resources={"requests": random_requests(dice)})

    status: Json = {"phase": "Running"} | (report() if dice.chance(0.4) else {})
    for key, containers in (
        ("containerStatuses", spec["containers"]),
        ("initContainerStatuses", spec.get("initContainers", [])),
    ):
        status[key] = [{"name": container["name"]} | report() for container in containers if dice.chance(0.9)]
    pending = {"type": "PodResizePending", "status": "True", "reason": dice.choice(("Infeasible", "Deferred"))}
    return status | dice.perhaps(0.5, conditions=[pending])
