"""Short ways to write the manifests of a test case."""

import pytest

from evenload.placement.labels import HOSTNAME, ZONE
from evenload.placement.spec.node_constraints import PREFERRED, REQUIRED
from tests.oracle.dice import manifest
from tests.oracle.generate import World


def table(names, cases):
    """Parametrise a test with cases that are keyed by what they show."""
    return pytest.mark.parametrize(names, cases.values(), ids=cases.keys())


def node(name, labels=None, allocatable=None, status=None, **spec):
    status = {"allocatable": {"cpu": "4", "memory": "8Gi", "pods": "110"} | (allocatable or {})} | (status or {})
    return manifest("Node", name, {"labels": {HOSTNAME: name} | (labels or {})}, spec=spec, status=status)


def three_nodes():
    """a and b share a zone."""
    return [node("a", {ZONE: "east"}), node("b", {ZONE: "east"}), node("c", {ZONE: "west"})]


def container(name="c", limits=None, **requests):
    return {"name": name, "resources": {"requests": requests, "limits": limits}}


def pod(name="p", on=None, labels=None, metadata=None, status=None, cpu="0", **spec):
    spec = {"containers": [container(cpu=cpu)], "nodeName": on} | spec
    return manifest(
        "Pod", name, {"namespace": "default", "labels": labels} | (metadata or {}), spec=spec, status=status
    )


def nominee(name, node_name, **fields):
    return pod(name, status={"nominatedNodeName": node_name}, **fields)


def expression(key, operator, *values):
    return {"key": key, "operator": operator, "values": list(values)}


def term(key=HOSTNAME, app="web", **fields):
    return {"topologyKey": key, "labelSelector": {"matchLabels": {"app": app}}} | fields


def near(*terms):
    return {"podAffinity": {REQUIRED: list(terms)}}


def apart(*terms):
    return {"podAntiAffinity": {REQUIRED: list(terms)}}


def leaning(kind, weight, pod_term):
    return {kind: {PREFERRED: [{"weight": weight, "podAffinityTerm": pod_term}]}}


def on_nodes(*terms):
    return {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": list(terms)}}}


def spread(key=ZONE, **fields):
    return [term(key) | {"maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"} | fields]


def uses(*claims):
    return [{"name": f"v{i}", "persistentVolumeClaim": {"claimName": name}} for i, name in enumerate(claims)]


def storage_class(provisioner="kubernetes.io/no-provisioner", mode="WaitForFirstConsumer", **fields):
    return manifest("StorageClass", "disks", provisioner=provisioner, volumeBindingMode=mode, **fields)


def claim(name="data", size="1Gi", bound_to=None, annotations=None, metadata=None, phase=None, **spec):
    annotations = (annotations or {}) | ({"pv.kubernetes.io/bind-completed": "yes"} if bound_to else {})
    spec = {"storageClassName": "disks", "accessModes": ["ReadWriteOnce"], "volumeName": bound_to} | spec
    spec["resources"] = {"requests": {"storage": size}}
    metadata = {"namespace": "default", "annotations": annotations} | (metadata or {})
    return manifest("PersistentVolumeClaim", name, metadata, spec=spec, status={"phase": phase})


def volume(name="pv", on=None, size="1Gi", labels=None, phase="Available", **spec):
    spec = {"storageClassName": "disks", "accessModes": ["ReadWriteOnce"], "capacity": {"storage": size}} | spec
    if on:
        spec["nodeAffinity"] = {
            "required": {"nodeSelectorTerms": [{"matchExpressions": [expression(HOSTNAME, "In", on)]}]}
        }
    return manifest("PersistentVolume", name, {"labels": labels}, spec=spec, status={"phase": phase})


def cluster_of(*objects):
    """Later objects replace earlier ones of the same name."""
    return World([*three_nodes(), *objects]).cluster()
