"""A standby takes over: from when the Lease is set free to the binding of the one pod that waits."""

import time

from benchmarks.speed import workloads
from benchmarks.speed.backlog import Figures
from benchmarks.speed.meters import Arrivals
from benchmarks.speed.stage import Stage


def run_failover(stage: Stage, name: str) -> Figures:
    plane = stage.evenload.plane
    with stage.turn(name) as (contender, namespace):
        plane.client.create(workloads.plain_pod(0, namespace=namespace))
        bound = Arrivals(plane, f"/api/v1/namespaces/{namespace}/pods", "spec.nodeName!=")
        began = time.time()
        contender.go([])
        if not bound.await_count(1, patience=60):
            raise RuntimeError(f"{name} bound nothing")
        contender.check(bound.metadata.values())
    return {"seconds": max(bound.times.values()) - began}
