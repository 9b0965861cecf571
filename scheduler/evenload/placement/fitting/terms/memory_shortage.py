"""A node whose memory is nearly all in use would evict pods, which is worse than slowing them. Internal."""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats

NEARLY_FULL = 0.9


def used_share(case: Case) -> Floats | None:
    """Of each node's allocatable memory, if the pod uses what it requests. It is 0 where nothing was measured."""
    if case.board.memory_used is None:
        return None
    used = case.board.memory_used + case.pod.shape.demand.request("memory")
    return np.fmax(used * case.cluster.table.per_unit("memory"), 0.0)


def cost(case: Case) -> Floats | None:
    share = used_share(case)
    return share if share is not None and share.max() > NEARLY_FULL else None


def words(case: Case, slot: int) -> str:
    share = used_share(case)
    if share is None or not share[slot]:
        return "has no reading of its memory"
    return f"would have {share[slot]:.0%} of its memory in use"
