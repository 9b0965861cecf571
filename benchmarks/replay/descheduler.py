"""A model of the descheduler's documented rule LowNodeUtilization, on measured load; not its code.

It evicts and does not place: the scheduler that it runs beside takes each replacement for a new pod.
"""

from collections import deque

import numpy as np

from benchmarks.evenness import Array
from benchmarks.replay.measures import Policy
from benchmarks.replay.world import World
from evenload.scheduling.rebalance.record import Record

PERIOD_SECONDS = 120
WINDOW_SECONDS = 300
DEVIATION = 0.1  # a node is over, or under, when it is this far from the mean


class Descheduler:
    """It is held to the same cap as evenload, which the real one has no setting for."""

    def __init__(self, world: World, scheduler: Policy, per_hour: float) -> None:
        self._world = world
        self._scheduler = scheduler
        self._per_hour = per_hour
        self._cap = Record()
        self._history: deque[Array] = deque(maxlen=WINDOW_SECONDS // world.step_seconds)
        self._rng = np.random.default_rng(world.workload.seed)

    async def step(self) -> None:
        world = self._world
        await self._scheduler.step()
        self._history.append(world.node_use / world.cores)
        self._cap.refill(world.now, self._per_hour)
        if world.now % PERIOD_SECONDS:
            return
        utilization = np.mean(self._history, axis=0)
        mean = utilization.mean()
        if not ((utilization < mean - DEVIATION) & ~world.cordoned).any():
            return
        # The hottest first, and one pod from each. Pods of equal priority and class are in no order.
        for node in np.argsort(-utilization).tolist():
            pods = [pod for pod in world.on_nodes if world.node_of[pod] == node and world.is_ready(pod)]
            if pods and utilization[node] > mean + DEVIATION and self._cap.allowance >= 1:
                self._cap.allowance -= 1
                world.evict(int(self._rng.choice(pods)))
