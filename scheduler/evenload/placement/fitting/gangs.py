"""Placing enough of a group's pods, or none of them. Internal."""

from collections.abc import Sequence
from dataclasses import dataclass

from evenload.placement import rules
from evenload.placement.fitting.board import Board, PodToPlace
from evenload.placement.fitting.choice import Limits, choose, with_room
from evenload.placement.fitting.packing import hardest_first, pack
from evenload.placement.index.node_table import Mask


@dataclass(frozen=True, slots=True, eq=False)
class Gang:
    tasks: Sequence[PodToPlace]
    needed: int

    def is_placed(self, board: Board) -> bool:
        return sum(task in board.placements for task in self.tasks) >= self.needed


def place_gang(board: Board, gang: Gang, limits: Limits, unclaimed: Mask) -> bool:
    """Where the score would have them if that works, and otherwise as tightly as it takes."""
    cluster, tasks = board.cluster, {task.pod.uid: task for task in gang.tasks}
    pods = [task.pod for task in gang.tasks]
    packed = pack(pods, gang.needed, cluster)
    if packed is None:
        return False

    def allowed(task: PodToPlace) -> Mask:
        feasible = rules.feasible(task.pod, cluster)
        return with_room(board, task, feasible & unclaimed if task.may_be_held else feasible, limits.ceiling)

    def place(task: PodToPlace, slot: int) -> None:
        board.place(task, slot)
        # No member is bound before all have their volumes, so they may rely on each other even while some wait.
        cluster.add_pod(task.pod, board.placements[task].node)

    def keep_if_enough() -> bool:
        enough = gang.is_placed(board)
        for task in reversed([task for task in gang.tasks if task in board.placements]):
            if not enough:
                board.lift(task)
            elif (at := board.placements[task]).steps:
                cluster.nominate(task.pod, at.node, at.steps)
        return enough

    for task in (tasks[pod.uid] for pod in hardest_first(pods, cluster)):
        if (nodes := allowed(task)).any():
            place(task, *choose(board, task, nodes, limits.tolerance))
    if keep_if_enough():
        return True
    for pod, slot in packed:
        if allowed(tasks[pod.uid])[slot]:
            place(tasks[pod.uid], slot)
    return keep_if_enough()
