"""Pods of the size that a real API server holds, and a dump of them as kubectl lays it out."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import orjson

Manifest = dict[str, Any]

_WHEN = "2026-01-01T00:00:00Z"
_PROBE = {"httpGet": {"path": "/healthz", "port": 8080, "scheme": "HTTP"}, "periodSeconds": 10, "failureThreshold": 3}
_CONTAINER = {
    "env": [{"name": f"SETTING_{index}", "value": "a-value-of-some-length"} for index in range(8)],
    "livenessProbe": _PROBE,
    "readinessProbe": _PROBE,
    "ports": [{"containerPort": 8080, "protocol": "TCP"}],
    "imagePullPolicy": "IfNotPresent",
    "terminationMessagePath": "/dev/termination-log",
    "terminationMessagePolicy": "File",
}
_TOKEN = [
    {"serviceAccountToken": {"expirationSeconds": 3607, "path": "token"}},
    {"configMap": {"items": [{"key": "ca.crt", "path": "ca.crt"}], "name": "kube-root-ca.crt"}},
    {"downwardAPI": {"items": [{"fieldRef": {"apiVersion": "v1", "fieldPath": "metadata.namespace"}, "path": "ns"}]}},
]
_SPEC = {
    "dnsPolicy": "ClusterFirst",
    "enableServiceLinks": True,
    "preemptionPolicy": "PreemptLowerPriority",
    "priority": 0,
    "schedulerName": "default-scheduler",
    "securityContext": {},
    "serviceAccountName": "default",
    "terminationGracePeriodSeconds": 30,
    "tolerations": [
        {"effect": "NoExecute", "key": f"node.kubernetes.io/{key}", "operator": "Exists", "tolerationSeconds": 300}
        for key in ("not-ready", "unreachable")
    ],
}
_STATUS = {
    "conditions": [
        {"lastProbeTime": None, "lastTransitionTime": _WHEN, "status": "True", "type": kind}
        for kind in ("PodReadyToStartContainers", "Initialized", "Ready", "ContainersReady", "PodScheduled")
    ],
    "hostIP": "10.0.0.1",
    "hostIPs": [{"ip": "10.0.0.1"}],
    "podIP": "10.1.0.1",
    "podIPs": [{"ip": "10.1.0.1"}],
    "qosClass": "Burstable",
    "startTime": _WHEN,
}
_RUNNING = {
    "containerID": f"containerd://{'a' * 64}",
    "imageID": f"sha256:{'b' * 64}",
    "ready": True,
    "restartCount": 0,
}


def _fields(value: Any) -> Manifest:
    if isinstance(value, list):
        return {f'k:{{"name":"item-{index}"}}': {".": {}, **_fields(item)} for index, item in enumerate(value)}
    return {f"f:{key}": _fields(item) for key, item in value.items()} if isinstance(value, dict) else {}


_MANAGED = [
    {"manager": manager, "operation": "Update", "time": _WHEN, "fieldsType": "FieldsV1", "fieldsV1": _fields(part)}
    for manager, part in (
        ("kube-controller-manager", {"spec": _SPEC | {"containers": [_CONTAINER]}}),
        ("kubelet", {"status": _STATUS}),
    )
]


def filled_in(obj: Manifest, *, managed: bool) -> Manifest:
    """The server sends `managedFields`, and kubectl leaves them out."""
    if obj["kind"] == "Pod":
        (container,), (status,) = obj["spec"]["containers"], obj["status"]["containerStatuses"]
        token = f"kube-api-access-{obj['metadata']['uid']}"
        mounts = {"volumeMounts": [{"mountPath": "/var/run/secrets/kubernetes.io/serviceaccount", "name": token}]}
        container |= _CONTAINER | mounts
        status |= _RUNNING | mounts | {key: container[key] for key in ("image", "resources")}
        obj["metadata"] |= {"managedFields": _MANAGED} if managed else {}
        obj["spec"] |= _SPEC | {"volumes": [{"name": token, "projected": {"defaultMode": 420, "sources": _TOKEN}}]}
        obj["status"] |= _STATUS
    return obj


def write_list(path: Path, objects: Iterable[Manifest]) -> None:
    """One object at a time, indented by four. No value may hold two spaces in a row."""
    with path.open("wb") as file:
        file.write(b'{\n    "apiVersion": "v1",\n    "items": [')
        for index, obj in enumerate(objects):
            text = b"\n" + orjson.dumps(obj, option=orjson.OPT_INDENT_2).replace(b"  ", b"    ")
            file.write(b"," * bool(index) + text.replace(b"\n", b"\n        "))
        file.write(b'\n    ],\n    "kind": "List"\n}\n')
