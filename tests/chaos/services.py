"""Replicas that the real kube-controller-manager replaces and keeps budgets for, and a stand-in for their kubelets."""

import contextlib
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

from tests.chaos.workload import PODS
from tests.cluster import objects
from tests.cluster.client import ApiError, Json
from tests.cluster.control_plane import ControlPlane
from tests.cluster.processes import Process, wait_for

SERVICE, BUDGET = "service", "budget"  # labels
_READY = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}
_POLL_SECONDS = 0.2


def budget(name: str, least: int) -> Json:
    """For the pods whose label BUDGET has this name."""
    spec = {"minAvailable": least, "selector": {"matchLabels": {BUDGET: name}}}
    return {"apiVersion": "policy/v1", "kind": "PodDisruptionBudget", "metadata": {"name": name}, "spec": spec}


class Services:
    """Nothing runs until the first service is added."""

    def __init__(self, plane: ControlPlane, start_seconds: float = 0.0) -> None:
        self.controllers: Process | None = None
        self.stalled = False  # no pod becomes Ready
        self.evicted: list[Json] = []  # as they were last seen
        self._plane = plane
        self._client = plane.client
        self._start_seconds = start_seconds
        self._objects: dict[str, Json] = {}  # budgets and ReplicaSets, by name
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(1)

    def __enter__(self) -> Self:
        self._kubelets = self._pool.submit(self._play_kubelets)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._pool.shutdown()
        if self.controllers:
            self.controllers.kill()
        self._kubelets.result()

    def add(
        self, name: str, nodes: Sequence[str], cpu: str, labels: Mapping[str, str] | None = None, **fields: Any
    ) -> None:
        """A replica on each of these nodes, and then a ReplicaSet that adopts them."""
        self.controllers = self.controllers or self._plane.start_controller_manager(["replicaset", "disruption"])
        pod = objects.pod(name, cpu, labels={SERVICE: name, **(labels or {})}, **fields)
        template = {"metadata": {key: pod["metadata"][key] for key in ("labels", "annotations")}, "spec": pod["spec"]}
        spec = {"replicas": len(nodes), "selector": {"matchLabels": {SERVICE: name}}, "template": template}
        owner = {"apiVersion": "apps/v1", "kind": "ReplicaSet", "metadata": {"name": name}, "spec": spec}
        self._objects[name] = owner
        for number, node in enumerate(nodes):
            metadata = pod["metadata"] | {"name": f"{name}-{number}"}
            self._client.create(pod | {"metadata": metadata, "spec": pod["spec"] | {"nodeName": node}})
        self._client.create(owner)

    def add_budget(self, name: str, least: int) -> Json:
        self._objects[name] = self._client.create(budget(name, least))
        return self._objects[name]

    def pods(self) -> list[Json]:
        return self._client.items(PODS, labelSelector=SERVICE)

    def remove_all(self) -> None:
        """The budgets go first, so that this breaks none."""
        for obj in sorted(self._objects.values(), key=lambda obj: obj["kind"]):
            self._client.delete(self._client.path(obj))
        self._objects = {}
        wait_for(lambda: self._kubelets.done() or not self.pods(), "the services' pods to go", timeout=300)

    def _play_kubelets(self) -> None:
        bound_at: dict[str, float] = {}
        while not self._stop.wait(_POLL_SECONDS):
            for pod in self.pods() if self.controllers else ():
                with contextlib.suppress(ApiError):  # it has gone meanwhile
                    self._tend(pod, bound_at)

    def _tend(self, pod: Json, bound_at: dict[str, float]) -> None:
        metadata, now = pod["metadata"], time.monotonic()
        if "deletionTimestamp" in metadata or metadata["labels"][SERVICE] not in self._objects:
            if any(each.get("reason") == "EvictionByEvictionAPI" for each in pod["status"].get("conditions", ())):
                self.evicted.append(pod)
            self._client.delete(self._client.path(pod))
        elif pod["spec"].get("nodeName") and pod["status"]["phase"] == "Pending" and not self.stalled:
            since = bound_at.setdefault(metadata["uid"], now)
            if now >= since + self._start_seconds:
                self._client.set_status(pod, _READY)
