"""The node for a pod: the one that ends coolest, unless a soft rule prefers one that ends nearly as cool."""

from dataclasses import dataclass

import numpy as np

from evenload.placement import preferences, rules
from evenload.placement.fitting.board import Board, PodToPlace
from evenload.placement.index.node_table import Mask
from evenload.placement.pod import Pod

EQUAL = 1e-3  # utilisations this close are the same to any probe
_ROUNDING = 1e-9
_WEIGHTLESS = 1e-6  # of a node
_OVERSIZE = 0.9  # of the ceiling


@dataclass(frozen=True, slots=True)
class Limits:
    ceiling: float  # maxUtilization
    tolerance: float
    comfort: float = 0.8  # up to this utilisation, wishes beat evenness


def with_room(board: Board, task: PodToPlace, feasible: Mask, ceiling: float) -> Mask:
    """The feasible nodes that the pod would not push above the ceiling."""
    if task.forced or not task.demand:
        return feasible
    room = feasible & (board.utilization_with(task) <= ceiling + _ROUNDING)
    if room.any() or not feasible.any():
        return room
    # A pod that would all but fill the largest node it may use could wait for ever, so half a node will do.
    if task.demand * board.per_cycle[rules.eligible(task.pod, board.cluster)].min() > _OVERSIZE * ceiling:
        return feasible & (board.utilization <= ceiling / 2)
    return room


def choose(board: Board, task: PodToPlace, allowed: Mask, tolerance: float, count: int = 1) -> list[int]:
    """Different nodes for at least one and at most `count` copies of the task. `allowed` must not be empty."""
    if not _leaves_other_nodes_alone(task.pod):
        count = 1
    after = np.where(allowed, board.heat_with(task), np.inf)
    best = int(after.argmin())
    step = task.weight * board.heat_rate(task)[best]
    if step < _WEIGHTLESS:
        # It changes no utilisation, so the coolest node would get all of its kind. Even the pods a core instead.
        slots = np.flatnonzero(allowed)
        slots = slots[_most_preferred(board, task, slots)]
        crowding = (board.pods[slots] + 1) * board.per_cycle[slots]
        return [int(slot) for slot in slots[crowding == crowding.min()][:count]]
    slots = np.flatnonzero(after <= after[best] + tolerance)
    if len(slots) > 1:
        slots = slots[_most_preferred(board, task, slots)]
        ends = after[slots]
        slots = slots[ends <= ends.min() + min(EQUAL, step / 2)]
    if len(slots) > count:
        slots = slots[preferences.memory_share(task.pod, board.cluster, slots).argsort(kind="stable")[:count]]
    return [int(slot) for slot in slots]


def _leaves_other_nodes_alone(pod: Pod) -> bool:
    """Whether placing the pod changes no rule's verdict, hard or soft, on any node but its own."""
    shape = pod.shape
    return not (any(shape.constraints.peers) or shape.replica_of or any(shape.storage))


def _most_preferred(board: Board, task: PodToPlace, slots: np.ndarray) -> Mask | slice:
    scores = preferences.preference(task.pod, board.cluster, slots)
    return slice(None) if scores is None else scores >= scores.max()
