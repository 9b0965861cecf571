"""100 pods of high priority on a full cluster, timed to the last of their bindings.

They come to a scheduler that is at work, or they are already waiting when it takes over.
The pods that fill it have no grace period, so no time goes on waiting for them to stop.
"""

import time

from benchmarks.speed.backlog import Figures
from benchmarks.speed.meters import Arrivals, cpu_seconds
from benchmarks.speed.stage import Stage
from tests.cluster import objects

HELM_FLAGS = ("--set=preemption.victims=own",)
_PREEMPTORS = 100
_WARM_UP_SECONDS = 3.0

_PODS_PER_NODE, _CORES_EACH = 4, 8
_RESIDENTS = "/api/v1/namespaces/default/pods"


def add_class(stage: Stage) -> None:
    urgent = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "metadata": {"name": "urgent"}}
    stage.evenload.client.create(urgent | {"value": 1000})


def run_preemptors(stage: Stage, name: str, *, takes_over: bool) -> Figures:
    plane, residents, count = stage.evenload.plane, _fill(stage), stage.scaled(_PREEMPTORS)
    with stage.turn(name) as (contender, namespace):
        if not takes_over:
            contender.go([])
            time.sleep(_WARM_UP_SECONDS)
            stage.settle(contender)
        cpu_before = cpu_seconds(contender.process) if contender.process else 0.0
        spec = {"schedulerName": contender.scheduler_name, "priorityClassName": "urgent"}
        pods = [objects.pod(f"pod{n}", str(2 * _CORES_EACH), namespace=namespace, **spec) for n in range(count)]
        bound = Arrivals(plane, f"/api/v1/namespaces/{namespace}/pods", "spec.nodeName!=")
        began = time.time()
        plane.client.create_all(pods)
        if takes_over:
            stage.settle(contender)
            began = contender.go(pods)
        if not bound.await_count(count, patience=120):
            raise RuntimeError(f"{name} bound only {len(bound.times)} of {count} preemptors")
        contender.check(bound.metadata.values())
        figures = {"seconds": max(bound.times.values()) - began}
        if contender.process:
            figures["cpuSeconds"] = cpu_seconds(contender.process) - cpu_before
    return figures | {"victims": residents - len(plane.client.items(_RESIDENTS))}


def _fill(stage: Stage) -> int:
    """Make the pods that are missing, and return how many there are in all."""
    client, count = stage.evenload.client, stage.nodes * _PODS_PER_NODE
    present = {pod["metadata"]["name"] for pod in client.items(_RESIDENTS)}
    client.create_all(
        objects.pod(f"low{n}", str(_CORES_EACH), nodeName=f"node{n % stage.nodes}", terminationGracePeriodSeconds=0)
        for n in range(count)
        if f"low{n}" not in present
    )
    return count
