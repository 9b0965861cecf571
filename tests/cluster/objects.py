"""Manifests for a control plane that has no kubelets."""

from collections.abc import Mapping
from typing import Any

from tests.cluster.client import Json


def node(name: str, cpu: str = "8", memory: str = "64Gi", labels: Mapping[str, str] | None = None, **spec: Any) -> Json:
    room = {"cpu": cpu, "memory": memory, "pods": "110"}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": {"kubernetes.io/hostname": name, **(labels or {})}},
        "spec": spec,
        "status": {"capacity": room, "allocatable": room, "conditions": [{"type": "Ready", "status": "True"}]},
    }


def pod(
    name: str,
    cpu: str = "100m",
    memory: str = "16Mi",
    namespace: str = "default",
    labels: Mapping[str, str] | None = None,
    annotations: Mapping[str, str] | None = None,
    **spec: Any,
) -> Json:
    """A pod for evenload. Other keywords are fields of its spec, such as schedulerName."""
    requests = {"cpu": cpu, "memory": memory}
    container = {"name": "main", "image": "localhost/pause:1", "resources": {"requests": requests}}
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": name, "namespace": namespace, "labels": labels or {}, "annotations": annotations or {}},
        "spec": {"schedulerName": "evenload", "containers": [container], **spec},
    }
