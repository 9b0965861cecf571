"""Among nodes that would end about equally loaded, replicas go further apart than their limits demand. Internal."""

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats
from evenload.placement.preferences import spread

_WEIGHT = 2


def cost(case: Case) -> Floats | None:
    if case.pod.shape.replica_of is None and not case.pod.shape.constraints.peers.soft_spread:
        return None
    scores = spread.score(case.pod, case.cluster, case.cluster.table.slots())
    return None if scores is None else _WEIGHT * (1 - scores)


def words(case: Case, slot: int) -> str:
    costs = cost(case)
    fewest = costs is None or costs[slot] <= costs[case.pool()].min(initial=costs[slot])
    return (
        f"has {'as few of its replicas nearby as any' if fewest else 'more of its replicas nearby than another'} node"
    )
