"""Placing a bucket: who is admitted, and where each pod goes."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Board, PodToPlace, Standing
from evenload.placement.fitting.choice import Limits, choose, with_room
from evenload.placement.fitting.gangs import Gang, place_gang
from evenload.placement.fitting.improve import improve
from evenload.placement.kinds import Kinds


def fit(
    cluster: Cluster,
    standing: Standing,
    tasks: Sequence[PodToPlace],
    limits: Limits,
    expected: Sequence[PodToPlace] = (),
    gangs: Sequence[Gang] = (),
) -> Board:
    """Place as many of the tasks, in the order given, as the rules and the ceiling allow.

    Smaller tasks leave room for the `expected` ones. Of each gang, enough are placed or none. The choices stay in the
    cluster until `Board.clear`.
    """
    gang_of = {task: gang for gang in gangs for task in gang.tasks}
    board = Board(cluster, standing, limits.comfort, limits.goal)
    try:
        if any(len(gang.tasks) < gang.needed for gang in gangs) or not _place_all(board, tasks, limits, expected):
            # Size decides where a pod goes, but never whether it does.
            _admit(board, tasks, limits, gang_of)
            in_turn = list(board.placements.values())
            board.clear()
            if not _place_all(board, [placement.task for placement in in_turn], limits, expected):
                for placement in in_turn:
                    board.place(placement.task, placement.slot)
        improve(board, limits)
        if len(board.placements) < len(tasks):
            _admit(board, tasks, limits, gang_of)  # into room that the better packing has left
    except BaseException:
        board.clear()
        raise
    return board


def _place_all(board: Board, tasks: Sequence[PodToPlace], limits: Limits, expected: Sequence[PodToPlace]) -> bool:
    """Narrowest pool first, then the pods that prefer some nodes, then largest first.

    Leaves the board empty unless every task is placed.
    """
    pools = {
        shape: rules.eligible(pod, board.cluster)
        for shape, pod in {task.pod.shape.bare: task.pod for task in (*tasks, *expected)}.items()
    }
    widths = {shape: int(np.count_nonzero(pool)) for shape, pool in pools.items()}
    only_expected = set(expected)
    kinds = Kinds((task.pod for task in tasks), board.cluster)

    def alike(task: PodToPlace) -> object:
        return _kind(task, kinds), task in only_expected, board.cluster.table.images.known(task.pod.images)

    def turn(task: PodToPlace) -> tuple[int, bool, float]:
        return widths[task.pod.shape.bare], not _is_choosy(task), -task.weight

    left = sorted((*tasks, *expected), key=turn)
    while left:
        placed = len(board.placements)
        followers: list[PodToPlace] = []
        for _, equals in itertools.groupby(left, alike):
            run = list(equals)
            if run[0] in only_expected:
                for task in run:
                    board.keep_room(task, pools[task.pod.shape.bare])
                continue
            unplaced = _place_equals(board, run, limits)
            if unplaced and not rules.order_selectors(run[0].pod):
                board.clear()
                return False
            followers += unplaced  # the pod that they must follow may be yet to come
        if followers and len(board.placements) == placed:
            board.clear()
            return False
        left = followers
    return True


def _place_equals(board: Board, tasks: Sequence[PodToPlace], limits: Limits) -> Sequence[PodToPlace]:
    """Returns those that found no node."""
    done = 0
    while done < len(tasks):
        task = tasks[done]
        allowed = with_room(board, task, rules.feasible(task.pod, board.cluster), limits.ceiling)
        if not allowed.any():
            break
        for slot in choose(board, task, allowed, limits.tolerance, len(tasks) - done):
            board.place(tasks[done], slot)
            done += 1
    return tasks[done:]


def _is_choosy(task: PodToPlace) -> bool:
    return bool(task.pod.shape.constraints.nodes.preferred)


def _kind(task: PodToPlace, kinds: Kinds) -> Hashable:
    holding = task.insistent, task.forced, task.ends, task.firm
    timing = None if task.time_left is None else (task.time_left, task.work_seconds)
    return kinds.of(task.pod), task.demand, task.peak, holding, timing, task.failed_on, task.promised, task.steer


def _admit(board: Board, tasks: Iterable[PodToPlace], limits: Limits, gang_of: Mapping[PodToPlace, Gang]) -> None:
    """Place the tasks that are not yet placed, in the order given. A gang's turn is that of its first task."""
    unclaimed = np.ones(len(board.utilization), dtype=bool)
    claimants: set[bytes] = set()  # pools in which an insistent pod has claimed a node
    hopeless: set[Hashable] = set()
    full: set[Hashable] = set()  # kinds of pod that the rules leave no node, whatever their work
    left = [task for task in tasks if task not in board.placements]
    kinds = Kinds((task.pod for task in left), board.cluster, rules_only=True)
    while left:
        placed = len(board.placements)
        followers: list[PodToPlace] = []
        whole: dict[Gang, bool] = {}
        for task in left:
            if gang := gang_of.get(task):
                if gang not in whole:
                    whole[gang] = gang.is_placed(board) or place_gang(board, gang, limits, unclaimed)
                    if not whole[gang] and any(rules.order_selectors(each.pod) for each in gang.tasks):
                        followers += gang.tasks
                if not whole[gang] or task in board.placements:
                    continue
            if (full and not task.promised and kinds.of(task.pod) in full) or (kind := _kind(task, kinds)) in hopeless:
                continue
            feasible = rules.feasible(task.pod, board.cluster)
            if not (feasible.any() or task.promised or rules.order_selectors(task.pod)):
                full.add(kinds.of(task.pod))
            if task.may_be_held:
                feasible = feasible & unclaimed
            allowed = with_room(board, task, feasible, limits.ceiling)
            if allowed.any():
                board.place(task, *choose(board, task, allowed, limits.tolerance))
                continue
            if task.insistent and feasible.any():
                pool = rules.eligible(task.pod, board.cluster).tobytes()
                if pool not in claimants:
                    claimants.add(pool)
                    unclaimed[np.where(feasible, board.utilization_with(task), np.inf).argmin()] = False
            if rules.order_selectors(task.pod):
                followers.append(task)
            else:
                hopeless.add(kind)
        left = followers if len(board.placements) > placed else []
