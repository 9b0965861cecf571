"""Other schedulers, failing webhooks, a kopf that hears nothing and nodes that fail their pods."""

import collections
import math
import threading

import pytest

from evenload import names
from tests.cluster import objects
from tests.cluster.fault_proxy import Fault
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import INTAKE_PODS, PODS, node_of, on

FLAGS = ["--bind-concurrency=4", "--refresh=500ms"]
pytestmark = pytest.mark.usefixtures("operator")
NOT_READY = [{"key": "example.com/not-ready", "effect": "NoSchedule"}]


def of_job(job, name, **fields):
    pod = objects.pod(name, annotations={names.WORKLOAD: job}, **fields)
    owner = {"apiVersion": "batch/v1", "kind": "Job", "name": job, "uid": job, "controller": True}
    pod["metadata"]["ownerReferences"] = [owner]
    return pod


def test_a_pod_is_bound_once_a_nominee_has_gone_elsewhere(scene):
    theirs = scene.submit("theirs", cpu="6", schedulerName="other")
    scene.client.set_status(theirs, {"nominatedNodeName": "a"})
    pod = scene.submit("p", cpu="6", affinity=on("a"))
    scene.waits(pod, text="Insufficient cpu")
    scene.client.post(f"{PODS}/theirs/binding", {"metadata": {"name": "theirs"}, "target": {"name": "b"}})
    assert node_of(scene.evenload.await_bound([pod], timeout=30)[0]) == "a"  # sooner than the sweep


def test_nodes_that_turn_ready_under_a_backlog_take_their_daemon_set_pods(scene):
    def taint(taints):
        for name in "abc":
            scene.client.patch(f"/api/v1/nodes/{name}", {"spec": {"taints": taints}})

    def daemons():
        return [pod for pod in scene.client.items(PODS, labelSelector="app=daemon") if node_of(pod)]

    def millicores():
        totals = collections.Counter()
        for pod in filter(node_of, scene.client.items(PODS)):
            totals[node_of(pod)] += 20 if "daemon" in pod["metadata"]["name"] else 1000
        return totals

    plane = scene.evenload.plane
    scene.cleanup.callback(plane.start_scheduler().stop)
    scene.cleanup.callback(plane.start_controller_manager(["daemonset-controller"]).stop)
    labels, spec = {"app": "daemon"}, objects.pod("daemon", cpu="20m", schedulerName="default-scheduler")["spec"]
    daemon_set = {"apiVersion": "apps/v1", "kind": "DaemonSet", "metadata": {"name": "daemon", "namespace": "default"}}
    template = {"metadata": {"labels": labels}, "spec": spec | {"terminationGracePeriodSeconds": 0}}
    scene.create(daemon_set | {"spec": {"selector": {"matchLabels": labels}, "template": template}})
    wait_for(lambda: len(daemons()) == 3, "the controller and kube-scheduler to be at work")
    scene.cleanup.callback(taint, None)
    taint(NOT_READY)
    scene.waits(scene.submit("probe", cpu="1"), text="3 node(s) had untolerated")
    wait_for(lambda: scene.client.delete(f"{PODS}?labelSelector=app=daemon") or not daemons(), "the nodes to be empty")
    scene.waits(scene.submit_many(30, cpu="1")[-1])
    taint(None)
    wait_for(lambda: millicores() == dict.fromkeys("abc", 7020), "each node to have seven pods and its daemon")


def test_healthy_pods_do_not_queue_behind_bindings_that_fail(scene):
    failing = scene.proxy.inject(Fault("POST", "/pods/failing.*/binding", math.inf, status=500))
    scene.client.create_all(of_job("failing", f"failing{n}") for n in range(60))
    scene.hit(failing, 70)
    stuck = scene.proxy.inject(Fault("GET", "/pods/failing", math.inf, until=threading.Event()))
    scene.hit(stuck)  # so every retry from now on keeps its request open
    scene.all_bound(scene.submit_many(12))
    stuck.until.set()


def test_pods_are_bound_while_kopf_hears_nothing(scene, operator):
    deaf = scene.hold("WATCH|GET", INTAKE_PODS, math.inf)
    scene.proxy.end_watches(INTAKE_PODS)
    scene.hit(deaf)
    scene.evenload.await_bound(scene.submit_many(3), timeout=20)  # sooner than kopf gives up on its request
    operator.process.wait_until(lambda: "kopf had not delivered" in operator.process.output(), "the log to say so")
    deaf.until.set()


def test_a_job_that_retries_leaves_a_node_whose_kubelet_rejects_every_pod(scene, operator):
    scene.submit("load", cpu="2", nodeName="b", schedulerName="other")
    tries = collections.Counter()
    for number in range(20):
        pod = scene.bound(scene.client.create(of_job("retrying", f"try{number}")))
        tries[node_of(pod)] += 1
        rejected = {"phase": "Failed", "reason": "UnexpectedAdmissionError"}
        scene.client.set_status(pod, rejected if node_of(pod) == "a" else {"phase": "Succeeded"})
    assert 3 <= tries["a"] <= 6
    wait_for(lambda: operator.metric("evenload_node_failing_pods", node="a") == 1, "the node to be marked")
    assert operator.metric("evenload_node_failing_pods") == 1
    assert "uses this node last" in scene.event({"metadata": {"uid": "a"}}, names.NODE_FAILS_PODS)["note"]
    pinned = scene.bound(scene.submit("pinned", affinity=on("a")))
    scene.client.set_status(pinned, {"phase": "Succeeded"})
    wait_for(lambda: operator.metric("evenload_node_failing_pods") == 0, "a pod that runs there to clear it")
