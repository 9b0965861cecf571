"""The weight of the pod's preferred node affinity that a node does not meet. Internal."""

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats
from evenload.placement.preferences.node_affinity import weight_met


def _stated(case: Case) -> int:
    return sum(weight for _, weight in case.pod.shape.constraints.nodes.preferred)


def cost(case: Case) -> Floats | None:
    return _stated(case) - weight_met(case.pod, case.cluster) if case.pod.shape.constraints.nodes.preferred else None


def words(case: Case, slot: int) -> str:
    return f"meets {weight_met(case.pod, case.cluster)[slot]:.0f} of the preferred weight of {_stated(case)}"
