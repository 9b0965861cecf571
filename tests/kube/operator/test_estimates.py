"""What is learnt outlives the operators and the pods, with the chart's rights."""

import pytest

from evenload import names
from tests.cluster import objects
from tests.cluster.deployment import NAME, NAMESPACE
from tests.cluster.fault_proxy import Fault
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import LOADS, on, succeeded

ESTIMATES = f"/api/v1/namespaces/{NAMESPACE}/configmaps/{NAME}-estimates"
FOUR_CORES = {names.USED_CYCLES: "240000000000", names.USED_CPU_SECONDS: "96"}


@pytest.fixture(autouse=True)
def _nothing_learnt(scene):
    scene.client.patch(ESTIMATES, {"data": None})
    scene.cleanup.callback(scene.client.patch, ESTIMATES, {"data": None})


def ci_run(scene, number, **fields):
    pod = objects.pod(f"run-{number}", affinity=on("a"), restartPolicy="Never", **fields)
    pod["spec"]["containers"][0]["image"] = f"localhost/ci:{number}"
    owner = {"apiVersion": "batch/v1", "kind": "Job", "name": f"ci-{number}", "uid": str(number), "controller": True}
    pod["metadata"]["ownerReferences"] = [owner]
    return scene.client.create(pod)


def stored(scene):
    return scene.client.get(ESTIMATES).get("data", {}).get(names.ESTIMATES_KEY, "")


def test_estimates_outlive_the_operator_and_the_pods_and_a_failed_read_loses_none(scene, start):
    first = scene.client.set_status(ci_run(scene, 1, nodeName="a", annotations=FOUR_CORES), succeeded(24))
    operator = start()
    wait_for(lambda: "recalled the usage of 1" in operator.process.output(), "the finished pod to be read")
    assert operator.process.stop() == 0
    scene.delete(first)
    before = stored(scene)
    assert "localhost/ci" in before

    other = scene.submit("other", nodeName="a", annotations=FOUR_CORES)
    scene.client.set_status(other, succeeded(48))
    scene.proxy.inject(Fault("GET", "-estimates", times=2, status=500))
    start(server=scene.proxy.url).await_leading(len(LOADS))
    wait_for(lambda: stored(scene) != before, "the new leader to save")
    # Node a has 1,200G cycles in a horizon. Going by its request alone, the pod would need 15G, as the agent does.
    level = float(scene.bound(ci_run(scene, 2))["metadata"]["annotations"][names.LEVEL])
    assert level == pytest.approx((240 + 15) / 1200, abs=0.005)


def test_a_damaged_record_is_reported_and_stops_nothing(scene, start):
    scene.client.patch(ESTIMATES, {"data": {names.ESTIMATES_KEY: '{"version":1,"workloads":7}'}})
    operator = start()
    operator.await_leading(len(LOADS))
    scene.bound(ci_run(scene, 1))
    assert f"{names.ESTIMATES_KEY} is ignored" in operator.process.output()
