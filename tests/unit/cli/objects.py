"""Small manifests for the tests of the command."""

from evenload import names


def node(name, cpu=4, hz=None, **spec):
    labels = {"kubernetes.io/hostname": name} | ({names.CPU_HZ: hz} if hz else {})
    resources = {"cpu": str(cpu), "memory": "16Gi", "pods": "110"}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": labels},
        "spec": spec,
        "status": {"capacity": resources, "allocatable": resources},
    }


def pod(name, cpu="100m", cycles=None, namespace="default", annotations=None, **spec):
    annotations = (annotations or {}) | ({names.CPU_CYCLES: cycles} if cycles else {})
    container = {"name": "main", "image": "work", "resources": {"requests": {"cpu": cpu}}}
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": name, "namespace": namespace, "annotations": annotations},
        "spec": {"containers": [container], **spec},
    }


def metrics(name, cpu):
    return {"kind": "NodeMetrics", "metadata": {"name": name}, "usage": {"cpu": cpu}}
