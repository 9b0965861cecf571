"""Models of other schedulers' documented rules; not their code. Each takes pods one at a time, in order of arrival.

Both bind at once, break ties at random, and spread a service's replicas as kube-scheduler does by default.
"""

from collections import deque

import numpy as np

from benchmarks.evenness import Array
from benchmarks.replay.workloads import ZONES
from benchmarks.replay.world import NODE_GIB_PER_CORE, POD_GIB_PER_CORE, World

SPREAD_WEIGHT = 2  # against 1 for the resources
HOST_SKEW, ZONE_SKEW = 3, 5


class LeastAllocated:
    """kube-scheduler's rule: the node whose requests, with the pod's, are the least share of its allocatable."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._zones = np.array([node.zone for node in world.workload.nodes])
        self._rng = np.random.default_rng(world.workload.seed)

    def fullness(self, pod: int) -> Array:
        """With the pod: the mean share of CPU and of memory."""
        world = self._world
        return (world.requested + world.request[pod]) / world.cores * (1 + POD_GIB_PER_CORE / NODE_GIB_PER_CORE) / 2

    async def step(self) -> None:
        world, too_large = self._world, np.inf
        for pod in list(world.waiting):
            if world.request[pod] >= too_large or not (fits := world.fits(pod)).any():
                too_large = min(too_large, world.request[pod])
                continue
            cost = self.fullness(pod) + SPREAD_WEIGHT * self._crowding(pod, fits)
            world.bind(pod, int(np.where(fits, cost + 1e-9 * self._rng.random(len(cost)), np.inf).argmin()))

    def _crowding(self, pod: int, fits: np.ndarray) -> Array | float:
        """Up to 1, by how many pods of the same ReplicaSet a node and its zone have."""
        world = self._world
        if world.service_of[pod] < 0:
            return 0.0
        peers = [each for each in world.replicas(world.service_of[pod]) if world.pods[each] == world.pods[pod]]
        nodes = world.node_of[[each for each in peers if each in world.on_nodes]]
        on_host = np.bincount(nodes, minlength=len(fits)) * np.log(fits.sum() + 2) + HOST_SKEW - 1
        in_zone = np.bincount(self._zones[nodes], minlength=ZONES)[self._zones] * np.log(ZONES + 2) + ZONE_SKEW - 1
        crowding: Array = (on_host + in_zone) / (on_host + in_zone)[fits].max()
        return crowding


class LoadAware(LeastAllocated):
    """Koordinator's rule, by CPU alone. Its filter on hot nodes is off, since that would place nothing at high load."""

    REPORT_SECONDS = 60
    WINDOW_SECONDS = 300
    FRESH_SHARE = 0.85

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._history: deque[tuple[Array, Array]] = deque(maxlen=self.WINDOW_SECONDS // world.step_seconds)
        self._reported_at = 0
        self._node_use, self._pod_use = world.node_use, world.pod_use.copy()

    def fullness(self, pod: int) -> Array:
        """The last report, with each pod that it covers for less than one period counted by its request instead."""
        world = self._world
        pods = world.bound()
        fresh = pods[world.starts_at[pods] > self._reported_at - self.REPORT_SECONDS]
        unreported = np.maximum(self.FRESH_SHARE * world.request[fresh] - self._pod_use[fresh], 0.0)
        return (self._node_use + world.by_node(fresh, unreported) + self.FRESH_SHARE * world.request[pod]) / world.cores

    async def step(self) -> None:
        world = self._world
        self._history.append((world.node_use, world.pod_use.copy()))
        if world.now % self.REPORT_SECONDS == 0:
            self._reported_at = world.now
            self._node_use, self._pod_use = (np.mean(series, axis=0) for series in zip(*self._history, strict=True))
        await super().step()
