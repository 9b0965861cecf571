"""One seeded scenario. Sizes and lifetimes come from the trace; everything else here is modelled."""

from dataclasses import dataclass

import numpy as np

from benchmarks.alibaba import Trace, TraceNode, TracePod
from benchmarks.evenness import Array

CLOCK_RATES = (2.0e9, 2.3e9, 2.5e9, 2.7e9, 3.0e9)
MOST_BACKGROUND = 0.25  # each node's own level is drawn from 0 up to this
BACKGROUND_SWING = 0.2  # of that level: a slow wave, and as much again of noise from second to second
LARGEST_POD_MILLICORES = 32_000  # one larger pod makes the hottest node by itself, wherever it goes
LONGEST_POD_SECONDS = 900.0
BURST_SECONDS = 30  # the mean gap


@dataclass(frozen=True, slots=True)
class Job:
    pod: TracePod
    arrival: int
    error: float  # what a wrong declaration is multiplied by: 1/2 to 2


@dataclass(frozen=True, slots=True)
class Workload:
    nodes: list[TraceNode]
    hz: Array
    background: Array  # cores, by second and node; it repeats after `seconds`
    jobs: list[Job]  # by arrival
    seconds: int  # arrivals stop here


def make_workload(trace: Trace, nodes: int, load: float, seconds: int, seed: int) -> Workload:
    """A cluster that is filled to `load` by a first burst, and held there on average by the later ones."""
    rng = np.random.default_rng(seed)
    chosen = [trace.nodes[i] for i in rng.choice(len(trace.nodes), nodes, replace=False)]
    cores = np.array([node.millicores / 1000 for node in chosen])
    hz = rng.choice(CLOCK_RATES, nodes)
    level = cores * rng.uniform(0, MOST_BACKGROUND, nodes)
    wave = np.sin(np.arange(seconds)[:, None] * 2 * np.pi / rng.uniform(120, 900, nodes) + rng.uniform(0, 7, nodes))
    background = level * (1 + BACKGROUND_SWING * (wave + rng.uniform(-1, 1, wave.shape)))

    pods = [pod for pod in trace.pods if 0 < pod.millicores <= LARGEST_POD_MILLICORES]
    lives = np.array([min(pod.seconds, LONGEST_POD_SECONDS) for pod in pods])
    jobs: list[Job] = []

    def add(index: int, life: float, arrival: int) -> TracePod:
        pod = TracePod(f"job-{len(jobs)}", pods[index].millicores, pods[index].memory_mib, life)
        jobs.append(Job(pod, arrival, 2 ** rng.uniform(-1, 1)))
        return pod

    # The first burst stands for what a cluster at work would hold: more long pods, each part of the way through.
    owed_cores = room = load * cores.sum() - level.sum()
    while owed_cores > 0:
        index = int(rng.choice(len(pods), p=lives / lives.sum()))
        owed_cores -= add(index, max(lives[index] * rng.random(), 1.0), 0).millicores / 1000
    arrival, owed_cycles = 0, 0.0
    while arrival + (gap := int(rng.integers(1, 2 * BURST_SECONDS))) < seconds:
        arrival += gap
        owed_cycles += gap * room * np.average(hz, weights=cores)
        while owed_cycles > 0:
            index = int(rng.integers(len(pods)))
            owed_cycles -= add(index, lives[index], arrival).cycles
    return Workload(chosen, hz, background, jobs, seconds)
