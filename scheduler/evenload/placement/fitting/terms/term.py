"""What a term of the score is, and what it is asked. Internal."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from evenload.placement import rules
from evenload.placement.fitting.board import Board, PodToPlace
from evenload.placement.index.node_table import Floats, Integers, Mask

_WEIGHTLESS = 1e-6  # of a node


class Rank(Enum):
    """In order of precedence. The costs of one rank's terms add up, so they share a unit."""

    HEALTH = auto()
    MEMORY_SHORTAGE = auto()  # a share of the node's memory
    STEERING = auto()
    OVERLOAD = auto()  # utilisation
    TAINTS = auto()
    DEADLINE = auto()  # seconds late
    WISHES = auto()  # the weights that the pod states
    REPLICAS = auto()  # pods too many
    ENDPOINTS = auto()  # pods too many
    NEIGHBOURS = auto()  # the weights that other pods state
    SPARE = auto()  # its turn to come back
    PACKING = auto()  # devices left over
    LOAD = auto()  # utilisation
    SMALL = auto()  # from 0 to the term's weight


class Case:
    """One pod against the board as it stands. The pod must not be on it, and a change to the board outdates this."""

    __slots__ = ("board", "cluster", "heat", "pod", "steps", "task", "tolerance", "weightless")

    def __init__(self, board: Board, task: PodToPlace, tolerance: float) -> None:
        self.board, self.task, self.tolerance = board, task, tolerance
        self.pod, self.cluster = task.pod, board.cluster
        self.steps: Floats = task.weight * board.heat_rate(task)  # the heat that the pod adds to each node
        self.heat: Floats = board.heat + self.steps
        self.weightless = task.weight < _WEIGHTLESS * board.mean_capacity

    def pool(self) -> Mask:
        return rules.eligible(self.pod, self.cluster)

    def requested(self, resource: str) -> Integers:
        """How much would be requested of each node, with the pod added."""
        total = self.cluster.placed.requested.by_slot(resource) + self.pod.shape.demand.request(resource)
        return total + self.cluster.held.requested.by_slot(resource) if self.cluster.held.pods else total

    def requested_share(self, resource: str) -> Floats:
        return self.requested(resource) * self.cluster.table.per_unit(resource)


class Term(NamedTuple):
    name: str
    rank: Rank
    cost: Callable[[Case], Floats | None]  # of each slot, lower for better; None if it has no opinion
    words: Callable[[Case, int], str]  # what it finds on one slot, as a clause. Asked only if it has an opinion
    local: bool = True  # whether a pod placed on one node leaves the next one's cost on other nodes as it was
