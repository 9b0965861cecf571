"""The modelled cluster, a second at a time. A pod uses its CPU request until its cycles are done.

A node that is asked for more than it has slows everything on it alike. Memory and pod slots only limit what fits.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from benchmarks.evenness import Array, completion, excess_points
from benchmarks.replay.workload import Workload

START_DELAY_SECONDS = 2
WARM_UP_SECONDS = 300  # not scored: it fills the load-aware model's window
INTERVAL_SECONDS = 5  # as in the live benchmark
PATIENCE_SECONDS = 20_000

Indices = NDArray[np.intp]


class World:
    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        self.now = 0
        pods = [job.pod for job in workload.jobs]
        self._free = np.array([(node.millicores, node.memory_mib, 110) for node in workload.nodes])
        self._requests = np.array([(pod.millicores, pod.memory_mib, 1) for pod in pods])
        self.cores: Array = self._free[:, 0] / 1000
        self.job_cores: Array = self._requests[:, 0] / 1000
        self.node_of: Indices = np.full(len(pods), -1)
        self.starts_at: Array = np.full(len(pods), np.inf)
        self.ended_at: Array = np.full(len(pods), np.inf)
        self._cycles_left = np.array([pod.cycles for pod in pods])
        self.waiting: list[int] = []
        # Of the second that has just passed:
        self.background: Array = workload.background[0]
        self.node_use: Array = self.background
        self.job_use: Array = np.zeros(len(pods))

    @property
    def requested_cores(self) -> Array:
        requested: Array = self.cores - self._free[:, 0] / 1000
        return requested

    def on_nodes(self) -> Indices:
        return np.flatnonzero((self.node_of >= 0) & (self.ended_at > self.now))

    def by_node(self, jobs: Indices, amounts: Array) -> Array:
        return np.bincount(self.node_of[jobs], amounts, len(self.cores)).astype(np.float64)

    def fits(self, job: int) -> NDArray[np.bool_]:
        return np.asarray((self._free >= self._requests[job]).all(axis=1))

    def bind(self, job: int, node: int) -> None:
        if not self.fits(job)[node]:
            raise RuntimeError(f"job {job} was bound to node {node}, where its requests do not fit")
        self.waiting.remove(job)
        self._free[node] -= self._requests[job]
        self.node_of[job], self.starts_at[job] = node, self.now + START_DELAY_SECONDS

    def tick(self) -> None:
        jobs = np.flatnonzero((self.starts_at <= self.now) & (self.ended_at > self.now))
        nodes = self.node_of[jobs]
        hz = self.workload.hz[nodes]
        self.background = self.workload.background[self.now % self.workload.seconds]
        share = self.cores / np.maximum(self.background + self.by_node(jobs, self.job_cores[jobs]), self.cores)
        self.job_use = np.zeros_like(self.job_use)
        self.job_use[jobs] = np.minimum(self.job_cores[jobs] * share[nodes], self._cycles_left[jobs] / hz)
        self.node_use = self.background * share + self.by_node(jobs, self.job_use[jobs])
        self._cycles_left[jobs] -= self.job_use[jobs] * hz
        self.now += 1
        for job in jobs[self._cycles_left[jobs] < 1]:
            self.ended_at[job] = self.now
            self._free[self.node_of[job]] += self._requests[job]


class Policy(Protocol):
    async def step(self) -> None:
        """Look at the second that has passed, and bind what can be bound."""


async def play(world: World, policy: Policy) -> dict[str, float]:
    """Evenness from the warm-up's end to the last arrival, and the completion times of the jobs that came meanwhile."""
    workload = world.workload
    arrivals = np.array([job.arrival for job in workload.jobs])
    used = []
    while np.isinf(world.ended_at).any() or world.now < workload.seconds:
        if world.now > PATIENCE_SECONDS:
            raise RuntimeError(f"{len(world.waiting)} jobs were never placed")
        world.waiting.extend(np.flatnonzero(arrivals == world.now).tolist())
        if world.waiting or world.now < workload.seconds:
            await policy.step()
        world.tick()
        used.append(world.node_use)

    def scored(by_second: Array) -> Array:
        rows = by_second[WARM_UP_SECONDS : workload.seconds - workload.seconds % INTERVAL_SECONDS]
        means: Array = rows.reshape(-1, INTERVAL_SECONDS, len(world.cores)).mean(axis=1)
        return means

    use = scored(np.array(used))
    late = arrivals >= WARM_UP_SECONDS
    return {
        "excessPoints": round(excess_points(use, scored(workload.background), world.cores), 2),
        "meanLoad": round(float(use.sum(axis=1).mean() / world.cores.sum()), 3),
        **completion((world.ended_at - arrivals)[late].tolist()),
    }
