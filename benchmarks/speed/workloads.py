"""The nodes and pods of the speed cases."""

from typing import Any

from tests.cluster import objects
from tests.cluster.client import Json

_ZONE = "topology.kubernetes.io/zone"
_HOST = "kubernetes.io/hostname"
_REPLICAS = 50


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
