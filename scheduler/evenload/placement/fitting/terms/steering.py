"""The replacement of an evicted pod goes where the move was meant to take it, and goes back last. Internal."""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats


def cost(case: Case) -> Floats | None:
    steer, slots = case.task.steer, case.cluster.slot
    if steer is None:
        return None
    costs = np.ones(len(case.heat))
    if steer.source in slots:
        costs[slots[steer.source]] = 2
    if steer.destination in slots and case.heat[slots[steer.destination]] <= steer.most_heat:
        costs[slots[steer.destination]] = 0
    return costs


def words(case: Case, slot: int) -> str:
    costs = cost(case)
    findings = "is where the pod is being moved to", "is not part of the pod's move", "is where the pod was evicted"
    return "" if costs is None else findings[int(costs[slot])]
