"""evenload in the modelled cluster: the operator's `Scheduler`, the agents' consensus, and a `NodeLedger` on each node.

This module stands in for the API server and the kernels, and decides nothing. The rounds that an idle operator runs
each 10 s are left out while no pod waits, to save time: a bucket has a round of its own in any case.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.replay.world import World
from evenload import names
from evenload.load.node_ledger import NodeLedger
from evenload.load.work import Usage
from evenload.placement.node import parse_node
from evenload.placement.pod import Pod, parse_pod
from evenload.placement.volumes import VolumeStep
from evenload.scheduling.cluster_api import Decision
from evenload.scheduling.scheduler import Scheduler
from evenload.scheduling.settings import Settings
from evenload.simulation.memory_agents import MemoryAgents

DECLARATIONS = ("true", "wrong", "none")
RETRY_SECONDS = 10  # the operator tries waiting pods each second; this costs evenload some waiting


class Evenload:
    def __init__(self, world: World, declarations: str, settings: Settings) -> None:
        self._world = world
        self._declarations = declarations
        nodes, rates = world.workload.nodes, world.workload.hz.tolist()
        self._node_index = {node.name: index for index, node in enumerate(nodes)}
        self._job_index: dict[str, int] = {}
        self._pods: dict[int, Pod] = {}
        self._ledgers = [NodeLedger(self._clock, hz, "model", "model") for hz in rates]
        self._node_counters = np.zeros(len(nodes))
        self._job_counters = np.zeros(len(world.node_of))
        self._tried_at = 0
        self._faults: list[str] = []  # raised later, since the scheduler survives errors in its `ClusterApi`
        agents = MemoryAgents(dict(zip(self._node_index, self._ledgers, strict=True)))
        self._scheduler = Scheduler(settings, self, agents, clock=self._clock)
        for node in nodes:
            self._scheduler.node_changed(parse_node(node.manifest()))

    async def step(self) -> None:
        world, scheduler = self._world, self._scheduler
        self._sample()
        if not world.now:
            return  # use is a difference between two samples
        for job in np.flatnonzero(world.starts_at == world.now).tolist():
            scheduler.pod_bound(replace(self._pods[job], started=self._clock()))
        for job in np.flatnonzero(world.ended_at == world.now).tolist():
            scheduler.pod_gone(self._pods[job].uid)
        arrived = [job for job in world.waiting if job not in self._pods]
        for job in arrived:
            scheduler.pod_pending(self._create(job))
        if arrived or (world.waiting and world.now - self._tried_at >= RETRY_SECONDS):
            self._tried_at = world.now
            waiting = list(world.waiting)
            while await scheduler.run_once():
                pass
            for job in waiting:
                if self._pods[job].node_name is not None:
                    scheduler.pod_bound(self._pods[job])
        if self._faults:
            raise RuntimeError(self._faults[0])

    def _clock(self) -> float:
        return float(self._world.now)

    def _create(self, index: int) -> Pod:
        job = self._world.workload.jobs[index]
        cycles = {"true": job.pod.cycles, "wrong": job.pod.cycles * job.error, "none": None}[self._declarations]
        pod = self._pods[index] = parse_pod(job.pod.manifest(cycles))
        self._job_index[pod.uid] = index
        return pod

    def _sample(self) -> None:
        world = self._world
        self._node_counters += world.node_use
        self._job_counters += world.job_use
        jobs = np.flatnonzero((world.starts_at <= world.now) & (world.ended_at >= world.now))
        cgroups: list[dict[str, float]] = [{} for _ in self._ledgers]
        rows = zip(jobs.tolist(), world.node_of[jobs].tolist(), self._job_counters[jobs].tolist(), strict=True)
        for job, node, counter in rows:
            cgroups[node][self._pods[job].uid] = counter
        for ledger, counter, pods in zip(self._ledgers, self._node_counters.tolist(), cgroups, strict=True):
            ledger.observe(counter, pods)

    # What follows is the scheduler's `ClusterApi`.

    async def bind(self, pod: Pod, decision: Decision) -> str:
        if decision.decided_by != names.CONSENSUS:
            self._faults.append(f"{pod.name} was placed by the fallback")
        job = self._job_index[pod.uid]
        self._world.bind(job, self._node_index[decision.node])
        self._pods[job] = replace(pod, node_name=decision.node)
        return decision.node

    async def exists(self, pod: Pod) -> bool:
        return bool(self._world.ended_at[self._job_index[pod.uid]] > self._world.now)

    async def prepare_volumes(self, pod: Pod, steps: Sequence[VolumeStep]) -> None:
        raise RuntimeError("the replay has no volumes")

    def report_pending(self, pod: Pod, reason: str, message: str) -> None:
        if reason not in (names.WAITING_FOR_CAPACITY, names.UNSCHEDULABLE):
            self._faults.append(f"{pod.name}: {message}")

    def warn(self, pod: Pod, reason: str, message: str) -> None:
        self._faults.append(f"{pod.name}: {message}")

    def record_usage(self, pod: Pod, usage: Usage) -> None:
        """Nobody reads it here."""
