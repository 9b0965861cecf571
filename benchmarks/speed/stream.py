"""Pods that arrive steadily, each timed from its creation to its binding; and an agent that has nothing to do."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.speed import workloads
from benchmarks.speed.backlog import Figures
from benchmarks.speed.contenders import Contender
from benchmarks.speed.meters import Arrivals, cpu_seconds, peak_mib
from benchmarks.speed.stage import Stage
from tests.cluster.client import Json
from tests.cluster.processes import Process, accepts, free_port

PODS_PER_SECOND = 20
_STREAM_SECONDS = 25  # long enough to meet two of the rounds that refresh the budgets
_IDLE_SECONDS = 40


def run_stream(stage: Stage, name: str) -> Figures:
    with stage.turn(name) as (contender, namespace):
        contender.go([])
        time.sleep(3)
        return time_stream(stage, contender, namespace, range(stage.scaled(PODS_PER_SECOND * _STREAM_SECONDS)))


def time_stream(
    stage: Stage, contender: Contender, namespace: str, numbers: range, before: Callable[[int], None] = lambda _: None
) -> Figures:
    """Nothing else may be bound in the namespace meanwhile. `before` is given each pod's number."""
    plane, count = stage.evenload.plane, len(numbers)
    bound = Arrivals(plane, f"/api/v1/namespaces/{namespace}/pods", "spec.nodeName!=")
    created, began = {}, time.time()
    for turn, number in enumerate(numbers):
        before(number)
        time.sleep(max(began + turn / PODS_PER_SECOND - time.time(), 0))
        pod = workloads.plain_pod(number, namespace=namespace, schedulerName=contender.scheduler_name)
        created[pod["metadata"]["name"]] = time.time()
        plane.client.create(pod)
    if not bound.await_count(count, patience=60):
        raise RuntimeError(f"{contender.scheduler_name} bound only {len(bound.times)} of {count} pods")
    contender.check(bound.metadata.values())
    median, p99 = np.percentile([bound.times[pod] - at for pod, at in created.items()], [50, 99])
    return {"medianMs": 1000 * median, "p99Ms": 1000 * p99}


def _start_lone_agent(stage: Stage) -> tuple[Process, Json]:
    """The real program for node0, measuring this machine, and its pod."""
    evenload, port = stage.evenload, free_port()
    flags = [f"--listen=127.0.0.1:{port}", f"--tls-dir={evenload.agent_tls}", "--bind-address=127.0.0.1"]
    ports = [f"--health-port={free_port()}", f"--metrics-port={free_port()}"]
    agent = evenload.plane.spawn("evenload-agent", "--node-name=node0", *flags, *ports)
    agent.wait_until(lambda: accepts(port), "the agent to listen")
    return agent, evenload.announce_agent("node0", "127.0.0.1", port)


def run_idle(stage: Stage, name: str) -> Figures:
    """With no pods it still measures each second, and takes part in a round every ten."""
    (agent, announced), seconds = _start_lone_agent(stage), stage.scaled(_IDLE_SECONDS)
    with stage.turn(name) as (contender, _):
        contender.go([])
        time.sleep(5)
        before = cpu_seconds(agent)
        time.sleep(seconds)
        figures = {"percentOfCore": 100 * (cpu_seconds(agent) - before) / seconds, "peakMiB": peak_mib(agent)}
        contender.check([])
    agent.kill()
    stage.evenload.client.delete(stage.evenload.client.path(announced))
    return figures
