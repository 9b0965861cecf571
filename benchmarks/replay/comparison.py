"""The cases, and their runs. A run is made once, however many comparisons need it."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

from benchmarks.evenness import Array
from benchmarks.replay.measures import Measures, Policy, play
from benchmarks.replay.product import Evenload
from benchmarks.replay.rivals import LeastAllocated, LoadAware
from benchmarks.replay.workloads import USUAL_NODES, Recipe
from benchmarks.replay.world import World
from evenload.scheduling.settings import Settings
from evenload.simulation.memory_agents import MemoryAgents

EVENLOAD = "evenload"
RIVALS: dict[str, Callable[[World], Policy]] = {"least-allocated": LeastAllocated, "load-aware": LoadAware}
SCHEDULERS = (*RIVALS, EVENLOAD)

# The service level: jobs take at most a fifth longer than alone, and services get 99% of the CPU that they want.
SERVICE_LEVEL = {"slowdown": 1.2, "unservedPercent": 1.0}
NODE_COUNTS = range(20, 65)


@dataclass(frozen=True, slots=True)
class Case:
    title: str
    recipe: Recipe
    goal: str | None = None  # in place of that of the settings


CASES = {
    "farm": Case("CI farm, 70%", Recipe(farm_load=0.7)),
    "busy-farm": Case("CI farm, 87%", Recipe(farm_load=0.87)),
    "deadlines": Case("CI farm, 87%, deadlines", Recipe(farm_load=0.87, deadlines=True)),
    "services": Case("Services, 70%", Recipe(service_load=0.7)),
    "mix": Case("Mix, 80%", Recipe(farm_load=0.4, service_load=0.4)),
    "mix-finish": Case("Mix, 80%, goal finish", Recipe(farm_load=0.4, service_load=0.4), "finish"),
}


@dataclass(slots=True)
class Comparison:
    curves: Array
    seconds: int
    seeds: Sequence[int]
    settings: Settings
    agents: type[MemoryAgents]
    _runs: dict[tuple[Case, str, int], list[Measures]] = field(default_factory=dict)

    def runs(self, case: Case, scheduler: str, nodes: int = USUAL_NODES) -> list[Measures]:
        """One for each seed."""
        key = case, scheduler, nodes
        if key not in self._runs:
            worlds = (World(case.recipe.make(self.curves, nodes, self.seconds, seed)) for seed in self.seeds)
            self._runs[key] = [asyncio.run(play(world, self._policy(case, scheduler, world))) for world in worlds]
        return self._runs[key]

    def _policy(self, case: Case, scheduler: str, world: World) -> Policy:
        if scheduler in RIVALS:
            return RIVALS[scheduler](world)
        return Evenload(world, replace(self.settings, goal=case.goal) if case.goal else self.settings, self.agents)


def mean_of(runs: Sequence[Measures]) -> Measures:
    return {name: fmean(run[name] for run in runs) for name in runs[0]}


def holds_service_level(runs: Sequence[Measures]) -> bool:
    mean = mean_of(runs)
    return all(mean.get(name, 0.0) <= most for name, most in SERVICE_LEVEL.items())


def fewest_nodes(holds: Callable[[int], bool], start: int) -> int | None:
    """A count that holds while one fewer does not, or None. Runs are dear, so it strides from `start` and bisects."""
    too_few, enough = NODE_COUNTS.start - 1, NODE_COUNTS.stop
    nodes, stride = start, 2
    while enough - too_few > 1:
        if holds(nodes):
            enough, nodes = nodes, nodes - stride
        else:
            too_few, nodes = nodes, nodes + stride
        if not too_few < nodes < enough:
            nodes = (too_few + enough) // 2
        stride *= 2
    return enough if enough in NODE_COUNTS else None
