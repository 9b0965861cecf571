"""What the operator's tests do to a cluster, and what they look for in it."""

import contextlib
import threading

from evenload import names
from tests.cluster import objects
from tests.cluster.fault_proxy import Fault
from tests.cluster.processes import wait_for

PODS = "/api/v1/namespaces/default/pods"
INVENTORY_PODS = r"^/api/v1/pods\?.*status\.phase!="
INTAKE_PODS = r"^/api/v1/pods\?.*spec\.nodeName="
LOADS = {"a": 0.0, "b": 0.0, "c": 3.0}  # cores in use, of 8


def on(*nodes):
    """The affinity of a pod that may run only on these nodes."""
    term = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": list(nodes)}]}
    return {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}}


def node_of(pod):
    return pod["spec"].get("nodeName")


def condition_of(pod):
    return next((c for c in pod["status"].get("conditions", []) if c["type"] == "PodScheduled"), {})


def succeeded(seconds):
    """The status of a pod that ran for this long, up to a minute."""
    times = {"exitCode": 0, "startedAt": "2026-01-01T00:00:00Z", "finishedAt": f"2026-01-01T00:00:{seconds:02}Z"}
    container = {"name": "main", "image": "x", "imageID": "", "ready": False, "restartCount": 0}
    return {"phase": "Succeeded", "containerStatuses": [container | {"state": {"terminated": times}}]}


class Scene:
    def __init__(self, evenload, proxy):
        self.evenload = evenload
        self.client = evenload.client
        self.proxy = proxy
        self.cleanup = contextlib.ExitStack()
        self.restarted = False

    def create(self, obj):
        self.cleanup.callback(self.client.delete, self.client.path(obj))
        return self.client.create(obj)

    def submit(self, name, **fields):
        return self.client.create(objects.pod(name, **fields))

    def submit_many(self, count, prefix="p", **fields):
        return self.client.create_all(objects.pod(f"{prefix}{i}", **fields) for i in range(count))

    def now(self, obj):
        return self.client.get(self.client.path(obj))

    def delete(self, obj):
        self.client.delete(self.client.path(obj))

    def cordon(self, node):
        path = f"/api/v1/nodes/{node}"
        self.client.patch(path, {"spec": {"unschedulable": True}})
        self.cleanup.callback(self.client.patch, path, {"spec": {"unschedulable": None}})

    def restart_apiserver(self):
        self.restarted = True
        self.evenload.plane.restart_apiserver()

    def all_bound(self, pods, decided_by=names.CONSENSUS):
        bound = self.evenload.await_bound(pods)
        assert {pod["metadata"]["annotations"][names.DECIDED_BY] for pod in bound} == {decided_by}
        return bound

    def bound(self, pod, decided_by=names.CONSENSUS):
        return self.all_bound([pod], decided_by)[0]

    def waits(self, pod, reason=names.UNSCHEDULABLE, text=""):
        """The pod's message, once it has this reason and text. Fails if it is bound instead."""

        def message():
            current = self.now(pod)
            assert node_of(current) is None
            condition = condition_of(current)
            return condition.get("reason") == reason and text in condition["message"] and condition["message"]

        return wait_for(message, f"{pod['metadata']['name']} to wait as {reason} ({text})")

    def events(self, pod, reason):
        selector = f"regarding.uid={pod['metadata']['uid']},reason={reason}"
        return self.client.items("/apis/events.k8s.io/v1/events", fieldSelector=selector)

    def event(self, pod, reason):
        return wait_for(lambda: self.events(pod, reason), f"a {reason} event")[0]

    def hold(self, method, path, times=1):
        """Keep requests in the proxy until the fault's `until` is set."""
        return self.proxy.inject(Fault(method, path, times, until=threading.Event()))

    def hit(self, fault, times=1):
        wait_for(lambda: fault.hits >= times, f"{times} of {fault.method} {fault.path}")
