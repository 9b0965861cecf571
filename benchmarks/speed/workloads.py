"""The nodes and pods of the speed cases."""

import uuid
from typing import Any

from tests.cluster import objects
from tests.cluster.client import Json

_ZONE = "topology.kubernetes.io/zone"
_HOST = "kubernetes.io/hostname"
_INDEX = "batch.kubernetes.io/job-completion-index"
_REPLICAS = 50
_COMPLETIONS = 1000


def node(number: int) -> Json:
    return objects.node(f"node{number}", "32", "256Gi", {_ZONE: f"zone{number % 5}"})


def plain_pod(number: int, **spec: Any) -> Json:
    return objects.pod(f"pod{number}", "100m", **spec)


def mixed_pod(number: int, **spec: Any) -> Json:
    """Workloads of 50 replicas: a third spread over zones, a third one to a node, a third plain."""
    workload = number // _REPLICAS
    labels = {"app": f"app{workload}"}
    mine = {"labelSelector": {"matchLabels": labels}}
    if workload % 3 == 0:
        spread = {**mine, "topologyKey": _ZONE, "maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}
        spec["topologySpreadConstraints"] = [spread]
    elif workload % 3 == 1:
        apart = [{**mine, "topologyKey": _HOST}]
        spec["affinity"] = {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": apart}}
    return plain_pod(number, labels=labels, **spec)


def replica_pod(number: int, **spec: Any) -> Json:
    """Deployments of 50, with soft rules: a third spread over zones, a third apart, a third drawn to a zone."""
    workload = number // _REPLICAS
    mine = {"labelSelector": {"matchLabels": {"app": f"app{workload}"}}}
    soft = "preferredDuringSchedulingIgnoredDuringExecution"
    if workload % 3 == 0:
        spread = {**mine, "topologyKey": _ZONE, "maxSkew": 1, "whenUnsatisfiable": "ScheduleAnyway"}
        spec["topologySpreadConstraints"] = [spread]
    elif workload % 3 == 1:
        apart = {"weight": 100, "podAffinityTerm": {**mine, "topologyKey": _HOST}}
        spec["affinity"] = {"podAntiAffinity": {soft: [apart]}}
    else:
        zone = {"matchExpressions": [{"key": _ZONE, "operator": "In", "values": [f"zone{workload % 5}"]}]}
        spec["affinity"] = {"nodeAffinity": {soft: [{"weight": 50, "preference": zone}]}}
    labels = {"app": f"app{workload}", "pod-template-hash": "5d8f7c9b6"}
    return _owned(plain_pod(number, labels=labels, **spec), "apps/v1", "ReplicaSet", f"app{workload}-5d8f7c9b6")


def indexed_pod(number: int, **spec: Any) -> Json:
    """Indexed Jobs of 1,000 pods, marked as the Job controller marks them, so that no two pods have the same labels."""
    return _of_job(number, f"job{number // _COMPLETIONS}", str(number % _COMPLETIONS), spec)


def large_pod(number: int, **spec: Any) -> Json:
    """Of one Indexed Job whose pods take more than half a node. All indexes have seven digits, for `plant`."""
    index = 1_000_000 + number
    pod = _of_job(index, "large", str(index), spec)
    pod["spec"]["containers"][0]["resources"]["requests"]["cpu"] = "17"
    return pod


def _of_job(number: int, job: str, index: str, spec: Json) -> Json:
    plain = {"job-name": job, "controller-uid": _uid(job)}
    labels = {**plain, **{f"batch.kubernetes.io/{key}": value for key, value in plain.items()}, _INDEX: index}
    pod = plain_pod(
        number, labels=labels, annotations={_INDEX: index}, hostname=f"{job}-{index}", restartPolicy="Never", **spec
    )
    source = {"fieldRef": {"fieldPath": f"metadata.labels['{_INDEX}']"}}
    pod["spec"]["containers"][0]["env"] = [{"name": "JOB_COMPLETION_INDEX", "valueFrom": source}]
    return _owned(pod, "batch/v1", "Job", job)


def replica_sets(pods: list[Json]) -> list[Json]:
    """Those that own these pods. kube-scheduler reads their selectors to keep replicas apart, and reads no Job."""
    owned = {
        owner["name"]: pod
        for pod in pods
        for owner in pod["metadata"].get("ownerReferences", ())
        if owner["kind"] == "ReplicaSet"
    }
    return [
        {
            "apiVersion": "apps/v1",
            "kind": "ReplicaSet",
            "metadata": {"name": name, "namespace": pod["metadata"]["namespace"]},
            "spec": {
                "replicas": _REPLICAS,
                "selector": {"matchLabels": pod["metadata"]["labels"]},
                "template": {"metadata": {"labels": pod["metadata"]["labels"]}, "spec": pod["spec"]},
            },
        }
        for name, pod in owned.items()
    ]


def _owned(pod: Json, api_version: str, kind: str, name: str) -> Json:
    owner = {"apiVersion": api_version, "kind": kind, "name": name, "uid": _uid(name), "controller": True}
    pod["metadata"]["ownerReferences"] = [owner]
    return pod


def _uid(name: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))
