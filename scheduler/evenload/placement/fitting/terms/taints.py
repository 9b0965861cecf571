"""A node with a PreferNoSchedule taint that the pod does not tolerate is used only if no other will do. Internal."""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats
from evenload.placement.preferences.taints import discouraged


def cost(case: Case) -> Floats | None:
    if not case.cluster.table.soft_taints:
        return None
    counts = discouraged(case.pod, case.cluster)
    return counts.astype(np.float64) if counts.any() else None


def words(case: Case, slot: int) -> str:
    node, tolerates = case.cluster.nodes[slot], case.pod.shape.constraints.nodes.tolerates
    taints = [each for each in (node.taints if node else ()) if each.effect == "PreferNoSchedule"]
    keys = ", ".join(taint.key for taint in taints if not tolerates(taint))
    return f"has the PreferNoSchedule taint {keys}" if keys else "has no PreferNoSchedule taint against the pod"
