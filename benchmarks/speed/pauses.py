"""The longest that the scheduler keeps its event loop while 50,000 pods of an Indexed Job wait on 100 nodes.

It runs the scheduler alone on a virtual clock, and takes the CPU time of each step of the loop. Pods arrive, end and
wait through two sweeps, a node that joins and a change of leader.
"""

import argparse
import asyncio
import gc
import json
import time
from collections import deque
from dataclasses import replace

from benchmarks.speed import workloads
from benchmarks.speed.backlog import Figures
from evenload.load.meter import FixedMeter
from evenload.load.work import DEFAULT_HZ
from evenload.placement.node import parse_node
from evenload.placement.pod import Pod, parse_pod
from evenload.scheduling.scheduler import Scheduler
from evenload.scheduling.settings import Settings
from evenload.simulation.memory_agents import MemoryAgents
from tests.cluster import objects
from tests.simulator.virtual_time import VirtualLoop
from tests.unit.scheduling.scene import RecordingApi

WAITING = 50_000

_NODES = 100
_TERM_SECONDS = 65


class _Agents(MemoryAgents):
    """Their work is not the scheduler's, so it is taken off."""

    seconds = 0.0

    async def run(self, orders):
        await asyncio.sleep(0)  # real agents never answer within one step of the loop
        began = time.thread_time()
        answers = await super().run(orders)
        self.seconds += time.thread_time() - began
        return answers


def run_pauses(*, held_by_load: bool, waiting: int = WAITING) -> Figures:
    """The pods wait for their requests to fit, or else for load that no pod has requested to fall."""
    loop, api = VirtualLoop(), RecordingApi()
    agents = _Agents({f"node{n}": FixedMeter(DEFAULT_HZ, 31.0 if held_by_load else 0.0) for n in range(_NODES)})
    scheduler = Scheduler(Settings(), api, agents, api, loop.time)
    for number in range(_NODES):
        scheduler.node_changed(parse_node(workloads.node(number)))
    for index in range(waiting):
        scheduler.pod_pending(_job_pod(index))
    running: deque[str] = deque()

    async def term(first: int) -> None:
        scheduling = asyncio.create_task(scheduler.run())
        for second in range(first, first + _TERM_SECONDS):
            await asyncio.sleep(1)
            for uid in [uid for uid in api.pods if scheduler.view.waiting.states.of(uid)]:
                scheduler.pod_bound(replace(api.pods[uid], node_name=api.bound[uid].node))
                running.extend([uid] if "job" in uid else ())
            if running:
                scheduler.pod_gone(running.popleft())
            if second == _TERM_SECONDS // 2:
                scheduler.node_changed(parse_node(workloads.node(_NODES)))
            scheduler.pod_pending(parse_pod(workloads.plain_pod(second)))
            if second % 5 == 0:
                scheduler.status()
        scheduling.cancel()
        await asyncio.wait([scheduling])

    async def story() -> None:
        await term(0)
        await term(_TERM_SECONDS)

    steps, last = [], [0.0]

    def after_step() -> None:
        now = time.thread_time() - agents.seconds
        steps.append(now - last[0])
        last[0] = now

    gc.freeze()  # as the operator does with what it has read
    last[0] = time.thread_time()
    loop.run(story(), after_step)
    gc.unfreeze()
    if (small := sum("job" not in uid for uid in api.bound)) < 2 * (_TERM_SECONDS - 1):
        raise RuntimeError(f"only {small} of the pods that fit were bound")
    return {"longestMs": 1000 * max(steps), "cpuSeconds": sum(steps)}


def _job_pod(index: int) -> Pod:
    labels = {"batch.kubernetes.io/job-name": "job", "batch.kubernetes.io/job-completion-index": str(index)}
    annotations = {"evenload.io/cpu-seconds": str(6000 + index % 100)}
    return parse_pod(objects.pod(f"job-{index}", "10", labels=labels, annotations=annotations))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.pauses", description=__doc__)
    parser.add_argument("--waiting", type=int, default=WAITING)
    waiting = parser.parse_args().waiting
    for held in (False, True):
        print("held by load" if held else "no room", json.dumps(run_pauses(held_by_load=held, waiting=waiting)))
