"""Starting on a cluster that already runs 30 pods on each node: the time to the first binding, and memory."""

import time

from benchmarks.speed import workloads
from benchmarks.speed.backlog import Figures
from benchmarks.speed.contenders import CONTENDERS, Evenload
from benchmarks.speed.meters import Arrivals, peak_mib
from benchmarks.speed.planting import plant
from benchmarks.speed.stage import Stage

_PODS_PER_NODE = 30


def populate(stage: Stage) -> None:
    running = range(_PODS_PER_NODE * stage.nodes)
    # 50 replicas of a workload follow each other, so they land on different nodes.
    plant(stage.evenload.plane, (workloads.mixed_pod(n, nodeName=f"node{n % stage.nodes}") for n in running))


def run_start(stage: Stage, name: str) -> Figures:
    plane = stage.evenload.plane
    contender = CONTENDERS[name](stage.evenload, stage.nodes)
    pod = workloads.plain_pod(0, namespace="kube-public", schedulerName=contender.scheduler_name)
    bound = Arrivals(plane, "/api/v1/namespaces/kube-public/pods", "spec.nodeName!=")
    plane.client.create(pod)
    stage.settle(contender)
    began = time.time()
    contender.start()
    try:
        if not bound.await_count(1, patience=600) or contender.process is None:
            raise RuntimeError(f"{name} bound nothing")
        contender.check(bound.metadata.values())
        first = max(bound.times.values())
        figures = {"firstBindSeconds": first - began, "peakMiB": peak_mib(contender.process)}
        if isinstance(contender, Evenload):
            figures["firstBindSecondsWithoutAgents"] = first - began - contender.agent_seconds(first)
    finally:
        contender.stop()
    plane.client.delete(plane.client.path(pod))
    return figures
