"""The seeded workloads: a CI farm, services, and a mix. All is modelled, but for the shape of the services' use."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from benchmarks.evenness import Array

USUAL_NODES = 32  # loads are shares of this many, however many are there to carry them
NODE_CORES = (16, 8, 16, 24)  # in turn
CLOCK_RATES = (2.5e9, 2.0e9, 3.0e9, 2.3e9, 2.7e9)  # in turn
USUAL_HZ = 2.5e9
ZONES = 3
SYSTEM_CORES = 0.1, 0.4  # the range of a node's use outside pods

JOB_KINDS = 36
JOB_REQUEST_CORES = 1.0
JOBS_IN_A_BURST = 25  # on average
DEADLINE_SHARE = 1 / 3  # of the jobs
DEADLINE_SLACK = 1.5, 3.0  # times what its kind usually takes on an empty node

STEP_SECONDS, REAL_TIME_STEP_SECONDS = 2, 30
TRACE_STEP_SECONDS = 300
CURVE_STEP_SECONDS = 15  # in which five minutes of the trace are played
ROLLOUT_SECONDS = 1800  # between a service's rollouts, on average
DRAIN_SECONDS = 300


@dataclass(frozen=True, slots=True)
class Node:
    cores: int
    hz: float
    system_cores: float
    zone: int


@dataclass(frozen=True, slots=True)
class Job:
    kind: int
    arrival: float
    cores: float
    seconds: float  # of work, at the usual clock
    idle_seconds: float  # before it
    deadline_seconds: float | None = None
    request_cores: float = JOB_REQUEST_CORES


@dataclass(frozen=True, slots=True)
class Service:
    replicas: int
    request_cores: float
    cores: Array  # what a replica wants at the usual clock, by step of the curve
    idle_seconds: float
    rollouts: tuple[float, ...]  # when each begins; the first creates the service


@dataclass(frozen=True, slots=True)
class Workload:
    nodes: list[Node]
    seconds: int  # arrivals stop here
    jobs: list[Job] = field(default_factory=list)  # by arrival
    services: list[Service] = field(default_factory=list)
    drain: tuple[float, int] | None = None  # when, and which node
    seed: int = 0
    step_seconds: int = STEP_SECONDS
    stretch: int = 1  # how many times as long as usual everything takes, but for a pod's start

    def in_real_time(self) -> "Workload":
        """The same services, with five minutes of the trace played in five minutes."""
        if self.jobs:
            raise ValueError("jobs are in real time as they are")
        by = TRACE_STEP_SECONDS // CURVE_STEP_SECONDS
        services = [replace(each, rollouts=tuple(by * at for at in each.rollouts)) for each in self.services]
        drain = self.drain and (by * self.drain[0], self.drain[1])
        return Workload(self.nodes, by * self.seconds, [], services, drain, self.seed, REAL_TIME_STEP_SECONDS, by)


@dataclass(frozen=True, slots=True)
class Recipe:
    farm_load: float = 0.0
    service_load: float = 0.0
    deadlines: bool = False

    def make(self, curves: Array, nodes: int, seconds: int, seed: int) -> Workload:
        """The pods depend on the seed, and not on the number of nodes."""
        farm_rng, service_rng, node_rng = np.random.default_rng(seed).spawn(3)
        fleet = [_node(number, node_rng) for number in range(max(nodes, USUAL_NODES))]
        usual_cores = sum(node.cores * node.hz / USUAL_HZ for node in fleet[:USUAL_NODES])
        jobs = _farm(farm_rng, self.farm_load * usual_cores, seconds)
        if not self.deadlines:
            jobs = [replace(job, deadline_seconds=None) for job in jobs]
        services = _services(service_rng, self.service_load * usual_cores, seconds, curves)
        drain = (0.6 * seconds, int(service_rng.integers(len(NODE_CORES)))) if services else None
        return Workload(fleet[:nodes], seconds, jobs, services, drain, seed)


def load_curves(path: Path | None) -> Array:
    """A row of CPU use for each service to follow: from Google's 2011 trace, or else generated with a like spread."""
    if path is not None:
        with np.load(path) as trace:
            return np.maximum(trace["cpu"].astype(float), 1.0)
    rng, shape = np.random.default_rng(0), (200, 576)
    day = np.sin(np.arange(shape[1]) * 2 * np.pi / 288 + rng.uniform(0, 7, (shape[0], 1)))
    return np.exp(rng.lognormal(-1.8, 0.7, (shape[0], 1)) * (day + 0.4 * rng.normal(size=shape)))


def _node(number: int, rng: np.random.Generator) -> Node:
    cores, hz = NODE_CORES[number % len(NODE_CORES)], CLOCK_RATES[number % len(CLOCK_RATES)]
    return Node(cores, hz, rng.uniform(*SYSTEM_CORES), number % ZONES)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _farm(rng: np.random.Generator, mean_cores: float, seconds: int) -> list[Job]:
    """Recurring kinds, in bursts at random times. Runs of a kind differ by about 10% in width and 30% in length."""
    widths = [_log_uniform(rng, 0.3, 8.0) for _ in range(JOB_KINDS)]
    lengths = np.clip(rng.lognormal(np.log(90), 1.0, JOB_KINDS), 15, 900)
    idles = rng.uniform(5, 30, JOB_KINDS)
    popularity = rng.dirichlet(np.full(JOB_KINDS, 2.0))
    jobs, owed = [], mean_cores * seconds
    while owed > 0:
        arrival = rng.uniform(0, seconds)
        for kind in rng.choice(JOB_KINDS, rng.geometric(1 / JOBS_IN_A_BURST), p=popularity).tolist():
            deadline = (idles[kind] + lengths[kind]) * rng.uniform(*DEADLINE_SLACK)
            job = Job(
                kind,
                arrival,
                cores=widths[kind] * rng.lognormal(0, 0.1),
                seconds=lengths[kind] * rng.lognormal(0, 0.3),
                idle_seconds=idles[kind] * rng.uniform(0.8, 1.2),
                deadline_seconds=round(deadline) if rng.random() < DEADLINE_SHARE else None,
            )
            jobs.append(job)
            owed -= job.cores * job.seconds
    return sorted(jobs, key=lambda job: job.arrival)


def _services(rng: np.random.Generator, mean_cores: float, seconds: int, curves: Array) -> list[Service]:
    services, steps = [], seconds // CURVE_STEP_SECONDS + 1
    while mean_cores > 1:
        request = float(rng.choice([0.25, 0.5, 1.0, 2.0]))
        cores = request * _log_uniform(rng, 1 / 3, 3)
        replicas = min(int(rng.integers(2, 13)), int(mean_cores / cores) + 1)
        curve = curves[rng.integers(len(curves))].take(rng.integers(curves.shape[1]) + np.arange(steps), mode="wrap")
        later = np.sort(rng.uniform(300, seconds, rng.poisson(seconds / ROLLOUT_SECONDS)))
        rollouts = (rng.uniform(0, 300), *later.tolist())
        services.append(Service(replicas, request, cores * curve / curve.mean(), rng.uniform(5, 20), rollouts))
        mean_cores -= replicas * cores
    return services
