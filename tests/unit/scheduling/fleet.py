"""Nodes, pods and Services for the tests of the score, beyond those of `scene`."""

from dataclasses import replace

import pytest

from evenload.load.meter import FixedMeter
from evenload.placement.labels import ZONE
from evenload.placement.node import parse_node
from evenload.placement.spec.images import parse_pod_images
from evenload.placement.spec.node_constraints import PREFERRED
from tests.unit.scheduling.scene import HOST, HZ, node, pod

GPU = "nvidia.com/gpu"

either_way = pytest.mark.parametrize("singly", [False, True], ids=["in a burst", "one at a time"])


def zoned(name, zone, cores=4, **details):
    return node(name, cores, {ZONE: zone}, **details)


def with_more(base, **allocatable):
    return replace(base, allocatable={**base.allocatable, **allocatable})


def with_status(base, **status):
    """The node's readiness and images, as a kubelet would report them."""
    parsed = parse_node({"metadata": {"name": base.name}, "status": status})
    return replace(base, ready=parsed.ready, images=parsed.images)


def with_image(base, image):
    return replace(base, images=parse_pod_images({"containers": [{"image": image}]}))


def pods(count, cpu, prefix="p", requests=None, **details):
    return [pod(f"{prefix}{n}", requests={"cpu": cpu, **(requests or {})}, **details) for n in range(count)]


def replicas(count, cpu, name="web", revision="1", **details):
    labels = {"app": "web", "pod-template-hash": revision}
    return pods(count, cpu, f"{name}-{revision}-", labels=labels, owner=("ReplicaSet", f"{name}-{revision}"), **details)


def prefers(*names, weight=100):
    term = {"matchExpressions": [{"key": HOST, "operator": "In", "values": list(names)}]}
    return {"nodeAffinity": {PREFERRED: [{"weight": weight, "preference": term}]}}


def service(name="web", namespace="default", **spec):
    spec = {"selector": {"app": "web"}} | spec
    return {"kind": "Service", "metadata": {"name": name, "namespace": namespace}, "spec": spec}


def settle(scene, on, *residents):
    """Pods that were on a node before, and whose use is part of what its agent measures."""
    scene.meters[on] = FixedMeter(HZ, scene.meters[on].used_cores, [each.uid for each in residents])
    for each in residents:
        scene.scheduler.pod_bound(replace(each, node_name=on))


def submit(scene, arrivals, singly):
    for bucket in [[each] for each in arrivals] if singly else [arrivals]:
        scene.submit(*bucket, after=0.01)
