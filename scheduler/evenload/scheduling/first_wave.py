"""The first few pods of a large bucket, placed ahead of its round so that binding begins at once. Internal.

They go on the budgets of the last round. A leader that has had none asks only the nodes that they would go to, which is
quick however large the cluster is. If anything is in doubt there is no wave, and they are decided with the rest.
"""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from evenload.placement import rules
from evenload.placement.fitting.board import Board, Placement, PodToPlace, Standing
from evenload.placement.fitting.fit import fit
from evenload.placement.fitting.pools import Pool
from evenload.placement.index.node_table import Mask
from evenload.scheduling.cluster_api import Decision
from evenload.scheduling.planner import Planner
from evenload.scheduling.queue.entry import QueueEntry
from evenload.scheduling.rounds.runner import Agreement, RoundRequest

_MOST_PODS = 32
_NODES_FOR_EACH = 4  # in a smaller cluster a round is soon over
_BUCKET_FOR_EACH = 8  # so that the rest can even out whatever these few do
_FEWEST_PODS = 16


async def place_first_wave(planner: Planner, entries: Sequence[QueueEntry]) -> list[tuple[Placement, Decision]]:
    """As `Planner.decide`, but the other pods are left as they are."""
    tasks, largest = _first_and_largest(planner, entries)
    if not tasks:
        return []
    pools = planner.pools(tasks)
    recent = [planner.coordinator.reusable(pool, 0.0) for pool in pools]
    agreements = {uid: made for pool, made in zip(pools, recent, strict=True) if made for uid in pool.uids}
    level = max((made.level for made in agreements.values()), default=0.0)
    board = _fit_with_ease(planner, tasks, planner.standing(level), expected=largest)
    if board is None or len(agreements) == len(tasks):
        return _decisions(board, agreements)

    chosen = planner.cluster.table.no_nodes()
    chosen[[at.slot for at in board.placements.values()]] = True
    board.clear()
    request = RoundRequest.of(planner.cluster, Pool(chosen, chosen), len(tasks), sum(task.demand for task in tasks))
    made = await planner.coordinator.agree_apart(replace(request, key=b""))
    if made is None or not all(planner.is_current(task.pod) for task in tasks):
        return []
    asked, live = planner.cluster.table.no_nodes(), planner.agents.live()
    for node in request.nodes:
        asked |= planner.cluster.table.named(node.name) & (node.name in live)
    board = _fit_with_ease(planner, tasks, planner.standing(made.level), among=asked)
    return _decisions(board, {task.pod.uid: made for task in tasks})


def _first_and_largest(planner: Planner, entries: Sequence[QueueEntry]) -> tuple[list[PodToPlace], list[PodToPlace]]:
    """The wave, and the largest of the other pods, for which it must leave the coolest nodes.

    The wave is the first by rank, so it takes no room that the whole decision would have given to others.
    """
    count = min(_MOST_PODS, len(entries) // _BUCKET_FOR_EACH, len(planner.cluster.slot) // _NODES_FOR_EACH)
    if count < _FEWEST_PODS or not rules.feasible(entries[0].pod, planner.cluster).any():
        return [], []
    planner.ledger.update_mean_clock(planner.agents.live())
    special = {entry.pod.uid for entry in entries if entry.rest or entry.held_since is not None or entry.pod.group}
    tasks = planner.appraise(entries)
    first = list(takewhile(lambda task: not (task.promised or task.pod.uid in special), tasks[:count]))
    return first, heapq.nlargest(count, tasks[count:], key=lambda task: task.weight)


def _fit_with_ease(
    planner: Planner,
    tasks: Sequence[PodToPlace],
    standing: Standing,
    *,
    expected: Sequence[PodToPlace] = (),
    among: Mask | None = None,
) -> Board | None:
    """None unless every pod finds a node, and none of those ends above the comfort level."""
    if among is not None:
        standing = replace(standing, sick=~among if standing.sick is None else ~among | standing.sick)
    limits = planner.limits()
    board = fit(planner.cluster, standing, tasks, limits, expected)
    slots = np.array([at.slot for at in board.placements.values()], dtype=np.intp)
    if len(slots) == len(tasks) and board.heat[slots].max() <= limits.comfort and (among is None or among[slots].all()):
        return board
    board.clear()
    return None


def _decisions(board: Board | None, agreements: dict[str, Agreement]) -> list[tuple[Placement, Decision]]:
    if board is None:
        return []
    return [
        (at, agreements[task.pod.uid].decision(at.node, board.run_seconds(at))) for task, at in board.placements.items()
    ]
