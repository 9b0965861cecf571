"""A node that is not Ready, or on which pods keep failing, is used last. Internal."""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats


def cost(case: Case) -> Floats | None:
    sick, slots = case.board.sick, case.cluster.slot
    if sick is None and not case.task.failed_on:
        return None
    last = np.zeros(len(case.heat)) if sick is None else sick.astype(np.float64)
    last[[slots[name] for name in case.task.failed_on if name in slots]] = 1
    return last


def words(case: Case, slot: int) -> str:
    if case.cluster.table.unready()[slot]:
        return "is not Ready"
    costs = cost(case)
    return "keeps failing pods" if costs is not None and costs[slot] else "is healthy"
