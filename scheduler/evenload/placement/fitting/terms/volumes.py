"""For claims that wait for a node: the free volume that wastes least, or the provisioner with most room. Internal."""

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats
from evenload.placement.volumes.matching import UnboundClaims


def cost(case: Case) -> Floats | None:
    if not case.pod.shape.storage.claims:
        return None
    return UnboundClaims(case.pod, case.cluster.storage).misfit(case.cluster.table)


def words(case: Case, slot: int) -> str:
    costs = cost(case)
    share = 0.0 if costs is None else costs[slot]
    return f"would waste {share:.0%} of a free volume, or take that much of the room for new ones"
