"""The Events by which the operator tells of slips."""

from evenload import names
from tests.cluster import objects
from tests.cluster.processes import wait_for


def test_each_slip_that_the_operator_can_see_gets_an_event(scene, operator):
    served = scene.submit("served", schedulerName="evenload2")
    scene.client.set_status(served, {"conditions": [{"type": "PodScheduled", "status": "False"}]})
    innocent = scene.submit("innocent", schedulerName="default-scheduler", labels={"app": "evenload"})
    misspelt = scene.submit("misspelt", schedulerName="evenlaod")
    misplaced = scene.submit("misplaced", schedulerName="default-scheduler", annotations={"schedulerName": "evenload"})
    minutes = scene.submit("minutes", annotations={names.CPU_SECONDS: "5m"})
    labelled = scene.submit("labelled", labels={names.CPU_CYCLES: "30G"})
    scene.create(objects.node("slow", labels={names.CPU_HZ: "3.2GHz"}, unschedulable=True))

    assert "did you mean 300?" in scene.event(minutes, names.INVALID_ANNOTATION)["note"]
    assert "move it to metadata.annotations" in scene.event(labelled, names.INVALID_ANNOTATION)["note"]
    scene.all_bound([minutes, labelled])
    assert "write spec.schedulerName" in scene.event(misplaced, names.INVALID_SCHEDULER_NAME)["note"]
    assert "did you mean evenload?" in scene.event(misspelt, names.INVALID_SCHEDULER_NAME)["note"]
    selector = f"regarding.kind=Node,regarding.name=slow,reason={names.INVALID_ANNOTATION}"
    (event,) = wait_for(lambda: scene.client.items("/apis/events.k8s.io/v1/events", fieldSelector=selector), "an event")
    assert "did you mean 3.2G?" in event["note"]
    told = [len(scene.events(pod, names.INVALID_SCHEDULER_NAME)) for pod in (served, innocent, misplaced)]
    assert told == [0, 0, 1]
