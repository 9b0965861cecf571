"""A backlog on 100 nodes, with no faults: the running scheduler must choose the nodes that `plan` would."""

import asyncio
import random

from tests.simulator.checker import BreachError
from tests.unit.scheduling.scene import Scene, node, pod


def compare_with_a_plan(seed):
    dice = random.Random(seed)
    nodes = [node(f"node-{number}", dice.choice([4, 8])) for number in range(100)]
    used = {each.name: dice.random() for each in nodes}
    pods = [pod(f"pod-{number}", dice.uniform(0.05, 1)) for number in range(200)]
    planned, live = Scene(nodes, used), Scene(nodes, used)

    async def arrive():
        await asyncio.sleep(dice.choice([0, 1]))  # before the leader's first round, or after it
        for each in pods:
            live.scheduler.pod_pending(each)
        await asyncio.sleep(0.2)

    live.play(arrive)
    planned.submit(*pods)
    if differing := live.placed().items() ^ planned.placed().items():
        raise BreachError(f"{len(dict(differing))} pods have other nodes than in a plan")
