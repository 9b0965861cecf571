"""What can go wrong with the lists and watches."""

import math

import pytest

from evenload import names
from tests.cluster import objects
from tests.cluster.fault_proxy import Fault
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import INTAKE_PODS, INVENTORY_PODS, node_of, on

FLAGS = ["--watch-timeout=2s"]
pytestmark = pytest.mark.usefixtures("operator")


def break_watch(scene, path, error=None):
    wait_for(lambda: scene.proxy.end_watches(path, error), f"a watch on {path}")


def test_a_watch_that_is_ended_resumes_without_a_list(scene):
    held = scene.hold("WATCH", INVENTORY_PODS)
    break_watch(scene, INVENTORY_PODS)
    scene.hit(held)
    scene.submit("theirs", memory="60Gi", nodeName="a", schedulerName="other")
    held.until.set()
    scene.waits(scene.submit("p", memory="10Gi", affinity=on("a")), text="Insufficient memory")
    assert not scene.proxy.seen("GET", INVENTORY_PODS)


def test_no_pod_is_placed_on_an_inventory_that_hangs(scene):
    held = scene.hold("WATCH", INVENTORY_PODS)
    wait_for(lambda: scene.proxy.hang_watches(INVENTORY_PODS) or held.hits, "the watch")
    scene.submit("theirs", memory="60Gi", nodeName="a", schedulerName="other")
    pod = scene.submit("p", memory="10Gi", affinity=on("a"))
    scene.hit(held)
    held.until.set()
    scene.waits(pod, text="Insufficient memory")


def test_every_watch_recovers_from_a_silent_hang(scene):
    wait_for(lambda: scene.proxy.hang_watches("/nodes"), "the watch")
    scene.proxy.hang_watches()
    scene.client.patch("/api/v1/nodes/c", {"metadata": {"labels": {"after": "hang"}}})
    assert node_of(scene.bound(scene.submit("p", nodeSelector={"after": "hang"}))) == "c"


def test_what_is_deleted_during_a_410_is_forgotten(scene, operator):
    blocker = scene.submit("blocker", memory="60Gi", nodeName="a", schedulerName="other")
    node = scene.create(objects.node("brief", unschedulable=True))
    ghost, pod = scene.submit("ghost", cpu="100"), scene.submit("p", memory="10Gi", affinity=on("a"))
    scene.waits(ghost, text="0/4 nodes")
    scene.waits(pod)
    lists = [scene.hold("GET", path) for path in (INVENTORY_PODS, INTAKE_PODS, "/nodes")]
    for held in lists:
        break_watch(scene, held.path, error=410)
        scene.hit(held)
    for obj in (blocker, ghost, node):
        scene.delete(obj)
    scene.proxy.heal()
    scene.bound(pod)
    wait_for(lambda: operator.metric("evenload_pending_pods") == 0, "the ghost to go")
    scene.waits(scene.submit("probe", cpu="100"), text="0/3 nodes")


@pytest.mark.parametrize("fault", [{"status": 410}, {"status": 500}, {"status": 401}], ids=str)
def test_watches_outlast_refusals(scene, fault):
    faults = [scene.proxy.inject(Fault("WATCH", path, **fault)) for path in (INVENTORY_PODS, INTAKE_PODS)]
    for injected in faults:
        scene.proxy.end_watches(injected.path)
        scene.hit(injected)
    scene.bound(scene.submit("p"))


def test_watches_outlast_an_error_in_the_stream(scene):
    for path in (INVENTORY_PODS, INTAKE_PODS):
        break_watch(scene, path, error=500)
    scene.bound(scene.submit("p"))


def test_a_watch_waits_as_long_as_retry_after_says(scene):
    scene.proxy.inject(Fault("WATCH", "/nodes", math.inf, status=429, retry_after=1))
    scene.proxy.requests.clear()
    scene.proxy.end_watches("/nodes")
    wait_for(lambda: len(scene.proxy.seen("WATCH", "/nodes")) >= 2, "two tries")
    first, second, *_ = scene.proxy.seen("WATCH", "/nodes")
    assert second.time - first.time >= 1


def test_an_unreadable_pod_is_told_why_and_stops_nothing(scene):
    alone = {"labelSelector": {}, "topologyKey": "kubernetes.io/hostname"}
    affinity = {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [alone]}}
    scene.submit("theirs", cpu="1e40", nodeName="b", schedulerName="other", affinity=affinity)
    odd = scene.submit("odd", cpu="1e40")
    scene.waits(odd, names.SCHEDULER_ERROR, "spec.containers[0].resources.requests.cpu")
    scene.waits(scene.submit("neighbour", affinity=on("b")), text="anti-affinity")  # what could be read still counts
    scene.bound(scene.submit("p"))


def test_the_api_server_can_restart(scene, operator):
    blocker = scene.submit("blocker", memory="60Gi", nodeName="a", schedulerName="other")
    pod = scene.submit("p", memory="10Gi", affinity=on("a"))
    scene.waits(pod)
    scene.restart_apiserver()
    scene.delete(blocker)
    scene.all_bound([pod, scene.submit("new")])
    assert operator.process.running
