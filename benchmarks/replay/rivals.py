"""Models of other schedulers' documented rules; not their code. Each takes pods one at a time, in order of arrival.

All score by CPU alone, which is their best setting for this measure, and bind at once.
"""

from collections import deque

import numpy as np

from benchmarks.evenness import Array
from benchmarks.replay.world import World


class LeastAllocated:
    """kube-scheduler's rule: the node whose requests, with the pod's, are the least share of its allocatable."""

    def __init__(self, world: World) -> None:
        self._world = world

    def believed_cores(self) -> Array:
        return self._world.requested_cores

    def believed_job_cores(self, job: int) -> float:
        return float(self._world.job_cores[job])

    async def step(self) -> None:
        world = self._world
        for job in list(world.waiting):
            fits = world.fits(job)
            if fits.any():
                utilization = (self.believed_cores() + self.believed_job_cores(job)) / world.cores
                world.bind(job, int(np.where(fits, utilization, np.inf).argmin()))


class PerfectKnowledge(LeastAllocated):
    """Knows every node's and pod's present use exactly, which no real scheduler does."""

    def believed_cores(self) -> Array:
        return self._world.requested_cores + self._world.background


class LoadAware(LeastAllocated):
    """Koordinator's rule. Its filter on hot nodes is left off, since that would place nothing at high load."""

    REPORT_SECONDS = 60
    WINDOW_SECONDS = 300
    FRESH_SHARE = 0.85

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._history: deque[tuple[Array, Array]] = deque(maxlen=self.WINDOW_SECONDS)
        self._reported_at = 0
        self._node_use, self._job_use = world.node_use, world.job_use

    def believed_cores(self) -> Array:
        """The last report, with each pod that it covers for less than one period counted by its request instead."""
        world = self._world
        jobs = world.on_nodes()
        fresh = jobs[world.starts_at[jobs] > self._reported_at - self.REPORT_SECONDS]
        unreported = np.maximum(self.FRESH_SHARE * world.job_cores[fresh] - self._job_use[fresh], 0.0)
        return self._node_use + world.by_node(fresh, unreported)

    def believed_job_cores(self, job: int) -> float:
        return self.FRESH_SHARE * super().believed_job_cores(job)

    async def step(self) -> None:
        world = self._world
        self._history.append((world.node_use, world.job_use))
        if world.now % self.REPORT_SECONDS == 0:
            self._reported_at = world.now
            self._node_use, self._job_use = (np.mean(series, axis=0) for series in zip(*self._history, strict=True))
        await super().step()
