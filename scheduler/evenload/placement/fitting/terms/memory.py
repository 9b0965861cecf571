"""The fuller a node's memory, and the more the pod needs for each core, the more CPU it is worth to go elsewhere.

Internal.
"""

import numpy as np

from evenload.placement.fitting.terms.memory_shortage import used_share
from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats

_PLENTY = 0.5  # up to this share of a node, memory costs nothing
_MOST_APPETITE = 4.0
_UNSTATED_BYTES = 200 * 2**20  # what a pod that requests none is taken to need


def _share(case: Case) -> Floats | None:
    """Requested or in use, whichever is more. Requests cannot run out for a pod that makes none."""
    used = used_share(case)
    if not case.pod.shape.demand.request("memory"):
        return used
    requested = case.requested_share("memory")
    return requested if used is None else np.maximum(requested, used)


def _appetite(case: Case) -> float:
    """The pod's share of the mean node's memory, over its share of that node's CPU."""
    memory = (case.pod.shape.demand.request("memory") or _UNSTATED_BYTES) / case.board.mean_memory
    cpu = case.task.weight / case.board.mean_capacity
    return _MOST_APPETITE if memory >= _MOST_APPETITE * cpu else memory / cpu


def cost(case: Case) -> Floats | None:
    share = _share(case)
    if share is None or share[share.argmax()] <= _PLENTY:
        return None
    beyond: Floats = np.maximum(share - _PLENTY, 0)
    return beyond * beyond * (_appetite(case) / (1 - _PLENTY) ** 2)


def words(case: Case, slot: int) -> str:
    share, costs = _share(case), cost(case)
    if share is None or costs is None:
        return ""
    worth = f"which counts as {costs[slot]:.1%} of CPU" if costs[slot] else "which leaves plenty"
    return f"would have {share[slot]:.0%} of its memory requested or in use, {worth}"
