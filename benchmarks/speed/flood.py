"""The operator takes over with 50,000 pods of an Indexed Job waiting, and has yet to write to each why it waits.

Each node runs one pod of the Job, and has no room for a second. Meanwhile small pods come one at a time, and each is
deleted before the next. That frees room, so the operator has cause to look at the queue again.
"""

import itertools
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks.speed import workloads
from benchmarks.speed.backlog import Figures
from benchmarks.speed.contenders import Contender, Evenload
from benchmarks.speed.meters import Arrivals, longest_silence, peak_mib
from benchmarks.speed.planting import plant
from benchmarks.speed.stage import Stage
from tests.cluster.processes import wait_for

_WAITING = 50_000
_PAUSE_SECONDS = 0.3
_SECONDS = 65  # every waiting pod is tried again once a minute


def run_flood(stage: Stage, name: str) -> Figures:
    plane = stage.evenload.plane
    with stage.turn(name) as (contender, namespace):
        if not isinstance(contender, Evenload):
            raise TypeError(f"{name} has no event loop")
        running, waiting = range(stage.nodes), range(stage.nodes, stage.nodes + stage.scaled(_WAITING))
        plane.client.create_all(workloads.large_pod(n, namespace=namespace, nodeName=f"node{n}") for n in running)
        plant(plane, (workloads.large_pod(n, namespace=namespace) for n in waiting))
        stage.settle(contender)
        with ThreadPoolExecutor(1) as pool:
            silence = pool.submit(longest_silence, contender.operator.port, _SECONDS / stage.shrink)
            contender.go([])
            waits = []
            for wait in _waits_ms(stage, contender, namespace):
                waits.append(wait)
                if silence.done():
                    break
        return {
            "longestSilenceMs": 1000 * silence.result(),
            "medianMs": statistics.median(waits),
            "worstMs": max(waits),
            "peakMiB": peak_mib(contender.operator.process),
        }


def _waits_ms(stage: Stage, contender: Contender, namespace: str) -> Iterator[float]:
    client = stage.evenload.client
    with Arrivals(stage.evenload.plane, f"/api/v1/namespaces/{namespace}/pods", "spec.nodeName!=") as bound:
        for number in itertools.count():
            pod = workloads.plain_pod(number, namespace=namespace)
            name, began = pod["metadata"]["name"], time.time()
            client.create(pod)
            bound_at = wait_for(lambda name=name: bound.times.get(name), f"{name} to be bound", timeout=120)
            contender.check([bound.metadata[name]])
            time.sleep(_PAUSE_SECONDS)
            client.delete(client.path(pod))
            yield 1000 * (bound_at - began)
