"""A spare node is used only if no other will do, and then the same one each time, so the rest stay empty. Internal."""

import numpy as np

from evenload.placement import rules
from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats


def cost(case: Case) -> Floats | None:
    return None if case.board.spare is None else case.board.spare.turn


def words(case: Case, slot: int) -> str:
    spare = case.board.spare
    return "is spare, so that it can be removed" if spare is not None and spare.turn[slot] else "is not spare"


def without_their_lead(case: Case, overload: Floats) -> Floats:
    """Spare nodes are always the coolest. That does not count for them while a node in use has room for the pod."""
    spare = case.board.spare
    if spare is None:
        return overload
    has_room = (spare.turn == 0) & (case.heat <= spare.overflow) & rules.feasible(case.pod, case.cluster)
    if not has_room.any():
        return overload
    return np.where(spare.turn > 0, np.maximum(overload, overload[has_room].min()), overload)
