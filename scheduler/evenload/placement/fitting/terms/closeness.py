"""Among nodes that would end about equally loaded, more of the pods that it goes with is better. Internal.

Those are the pods that it prefers, and the pods that prefer or require it.
"""

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats
from evenload.placement.preferences import pod_affinity

_WEIGHT = 2


def cost(case: Case) -> Floats | None:
    if not (
        case.pod.shape.constraints.peers.preferred
        or any(each.leanings or each.affinity for each in case.cluster.settled())
    ):
        return None
    scores = pod_affinity.score(case.pod, case.cluster, case.cluster.table.slots())
    return None if scores is None else _WEIGHT * (1 - scores)


def words(case: Case, slot: int) -> str:
    costs = cost(case)
    best = costs is None or costs[slot] <= costs[case.pool()].min(initial=costs[slot])
    return f"suits the affinities between pods {'as well as any' if best else 'less well than another'} node"
