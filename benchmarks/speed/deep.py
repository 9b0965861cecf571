"""Small pods that fit, each timed from its creation to its binding: with no queue, and behind a deep one.

An Indexed Job fills the nodes, and two of its pods end each second. So its waiting pods are tried again and again.
"""

import time

from benchmarks.speed.backlog import Figures
from benchmarks.speed.meters import Arrivals
from benchmarks.speed.stage import Stage
from benchmarks.speed.stream import PODS_PER_SECOND, time_stream
from tests.cluster import objects
from tests.cluster.client import Json
from tests.cluster.processes import wait_for

_WAITING = 5000
_PER_NODE, _CORES_EACH = 3, 10  # which leaves each node two cores
_STREAM = 10 * PODS_PER_SECOND
_PODS_FOR_EACH_END = PODS_PER_SECOND // 2
_JOB_NAMESPACE = "kube-public"
_JOB_PODS = f"/api/v1/namespaces/{_JOB_NAMESPACE}/pods"


def run_deep(stage: Stage, name: str) -> Figures:
    plane, running = stage.evenload.plane, _PER_NODE * stage.nodes
    waiting, stream = stage.scaled(_WAITING), stage.scaled(_STREAM)
    ends = stream // _PODS_FOR_EACH_END

    def end_one(number: int) -> None:
        if not number % _PODS_FOR_EACH_END:
            plane.client.delete(f"{_JOB_PODS}/job-{number // _PODS_FOR_EACH_END}")

    with stage.turn(name) as (contender, namespace):
        contender.go([])
        started = Arrivals(plane, _JOB_PODS, "spec.nodeName!=")
        plane.client.create_all(_job_pod(index, contender.scheduler_name) for index in range(running))
        if not started.await_count(running, patience=60):
            raise RuntimeError(f"{name} bound only {len(started.times)} of the Job's first {running} pods")
        time.sleep(2)  # for their Events
        empty = time_stream(stage, contender, namespace, range(stream), end_one)

        told = Arrivals(plane, f"/api/v1/namespaces/{_JOB_NAMESPACE}/events", "reason=FailedScheduling")
        more = range(running, running + waiting + 2 * ends)
        plane.client.create_all(_job_pod(index, contender.scheduler_name) for index in more)
        if not told.await_count(waiting, patience=30):
            raise RuntimeError(f"{name} told only {len(told.times)} pods why they wait")
        time.sleep(2)
        deep = time_stream(stage, contender, namespace, range(stream, 2 * stream), end_one)
        wait_for(lambda: len(plane.client.items(_JOB_PODS, fieldSelector="spec.nodeName!=")) == running, "a full Job")
    plane.erase_pods(_JOB_NAMESPACE)
    return {
        "emptyMedianMs": empty["medianMs"],
        "emptyP99Ms": empty["p99Ms"],
        "deepMedianMs": deep["medianMs"],
        "deepP99Ms": deep["p99Ms"],
        "ratio": deep["medianMs"] / empty["medianMs"],
    }


def _job_pod(index: int, scheduler: str) -> Json:
    labels = {"batch.kubernetes.io/job-name": "job", "batch.kubernetes.io/job-completion-index": str(index)}
    spec = {"schedulerName": scheduler, "restartPolicy": "Never", "terminationGracePeriodSeconds": 0}
    pod = objects.pod(f"job-{index}", str(_CORES_EACH), namespace=_JOB_NAMESPACE, labels=labels, **spec)
    owner = {"apiVersion": "batch/v1", "kind": "Job", "name": "job", "uid": "job", "controller": True}
    pod["metadata"]["ownerReferences"] = [owner]
    return pod
