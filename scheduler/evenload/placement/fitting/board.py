"""A bucket's placement in progress. It writes each choice to the cluster, so that rules hold within the bucket."""

from dataclasses import dataclass

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats
from evenload.placement.pod import Pod
from evenload.placement.volumes import VolumeStep, volume_steps


@dataclass(frozen=True, slots=True, eq=False)
class Task:
    pod: Pod
    demand: float  # cycles in this horizon
    insistent: bool = False  # it has waited so long that later pods must leave a node to it
    forced: bool = False  # it has waited so long that it goes above the ceiling


@dataclass(frozen=True, slots=True)
class Standing:
    """Where the nodes stand before the bucket, by slot."""

    capacity: Floats  # above 0
    utilization: Floats  # the level, less the node's budget as a share of its capacity
    pods: Floats


@dataclass(frozen=True, slots=True)
class Placement:
    task: Task
    slot: int
    node: str
    steps: tuple[VolumeStep, ...]  # if there are any, the pod only holds its room until its volumes are bound


class Board:
    def __init__(self, cluster: Cluster, standing: Standing) -> None:
        self.cluster = cluster
        self.placements: dict[Task, Placement] = {}  # in an order in which each is legal
        self.per_cycle = 1 / standing.capacity
        self.utilization = standing.utilization.copy()
        self.pods = standing.pods.copy()

    def utilization_with(self, task: Task) -> Floats:
        return self.utilization + task.demand * self.per_cycle

    def place(self, task: Task, slot: int) -> None:
        node = self.cluster.nodes[slot]
        if node is None:
            raise LookupError(f"there is no node in slot {slot}")
        steps = volume_steps(task.pod, self.cluster, node.name)
        self.placements[task] = Placement(task, slot, node.name, steps)
        if steps:
            self.cluster.nominate(task.pod, node.name, steps)
        else:
            self.cluster.add_pod(task.pod, node.name)
        self.utilization[slot] += task.demand * self.per_cycle[slot]
        self.pods[slot] += 1

    def lift(self, task: Task) -> int:
        slot = self.placements.pop(task).slot
        self.cluster.remove_pod(task.pod.uid)
        self.utilization[slot] -= task.demand * self.per_cycle[slot]
        self.pods[slot] -= 1
        return slot

    def clear(self) -> None:
        for task in reversed(list(self.placements)):
            self.lift(task)
