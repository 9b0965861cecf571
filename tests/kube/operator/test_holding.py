"""What load holds back, and deadlines, as users see them. Node c has 3 of its 8 cores in use outside pods."""

import pytest

from evenload import names
from tests.cluster import objects
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import on, succeeded

FLAGS = ["--refresh=500ms"]
pytestmark = pytest.mark.usefixtures("operator")


def job(name, node, request="1", limit="1", annotations=None, **fields):
    annotations = {names.CPU_SECONDS: "1200", **(annotations or {})}
    pod = objects.pod(name, request, annotations=annotations, affinity=on(node), restartPolicy="Never", **fields)
    pod["spec"]["containers"][0]["resources"]["limits"] = {"cpu": limit}
    return pod


def test_jobs_wait_for_load_but_not_for_a_pod_that_cannot_start_and_a_critical_one_never_does(scene, operator):
    wide = scene.bound(scene.client.create(job("wide", "c", "100m", "6")))
    held = [scene.client.create(job(f"held{number}", "c")) for number in range(2)]
    for pod in held:
        scene.waits(pod, names.WAITING_FOR_CAPACITY)
    wait_for(lambda: operator.metric("evenload_pending_cores", reason=names.WAITING_FOR_CAPACITY) == 2, "the gauge")
    scene.bound(scene.client.create(job("critical", "c", priorityClassName="system-cluster-critical")))
    scene.waits(held[0], names.WAITING_FOR_CAPACITY)

    container = {"name": "main", "image": "x", "imageID": "", "ready": False, "restartCount": 0}
    stuck = container | {"state": {"waiting": {"reason": "ImagePullBackOff"}}}
    scene.client.set_status(wide, {"containerStatuses": [stuck]})
    scene.all_bound(held)


def test_jobs_that_use_what_they_request_fill_a_node_and_the_rest_are_unschedulable(scene, operator):
    scene.client.create_all(job(f"p{number}", "a") for number in range(12))
    wait_for(lambda: operator.metric("evenload_pending_pods", reason=names.UNSCHEDULABLE) == 4, "four to be left")
    wait_for(lambda: operator.metric("evenload_pending_pods") == 4, "the other eight to be bound")


def test_a_deadline_that_cannot_be_met_gets_an_event_and_both_outcomes_are_counted(scene, operator):
    late, timely = scene.all_bound(
        [scene.client.create(job(f"due-{due}", "a", annotations={names.DEADLINE: due})) for due in ("0.1s", "2h")]
    )
    assert scene.event(late, names.DEADLINE_AT_RISK)["type"] == "Warning"
    for pod in (late, timely):
        scene.client.set_status(pod, succeeded(1))
    for outcome in ("met", "missed"):
        wait_for(lambda each=outcome: operator.metric("evenload_deadlines_total", outcome=each) == 1, f"one {outcome}")
    assert not scene.events(timely, names.DEADLINE_AT_RISK)
