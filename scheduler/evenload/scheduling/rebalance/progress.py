"""How far a move has come, going by what the owner's pods are like. Pure. Internal.

Nothing ties a replacement to the pod that it replaces, so a move is over when its owner has as many Ready pods again.
"""

from enum import Enum, auto

from evenload.placement.pod import Pod
from evenload.scheduling.rebalance.movable import Siblings
from evenload.scheduling.rebalance.record import MoveUnderWay

PATIENCE_SECONDS = 300.0  # for a replacement to become Ready
_EVICTION_SECONDS = 60.0  # for an eviction to show, if its reply was lost or its leader died
_MISSING_SECONDS = 1800.0


class Progress(Enum):
    UNDER_WAY = auto()
    DONE = auto()
    NOT_EVICTED = auto()
    OVERDUE = auto()
    NOT_REPLACED = auto()  # the owner has been scaled down, or cannot make pods


def progress(move: MoveUnderWay, evicted: Pod | None, siblings: Siblings, now: float) -> Progress:
    """`evicted` is the pod for as long as it is on its node."""
    if evicted is not None and not evicted.deleting:
        return Progress.UNDER_WAY if now - move.began < _EVICTION_SECONDS else Progress.NOT_EVICTED
    if evicted is not None and now < (evicted.tenure.gone_by or 0.0):
        return Progress.UNDER_WAY  # it still loads its node, and a StatefulSet waits for it
    if len(siblings.ready) >= move.ready_before or move.replacement in siblings.ready:
        return Progress.DONE
    if now < move.due:
        return Progress.UNDER_WAY
    if siblings.unready:
        return Progress.OVERDUE
    if move.ends or not siblings.ready:  # its work is over, or the owner is gone
        return Progress.DONE
    return Progress.OVERDUE if now < move.due + _MISSING_SECONDS else Progress.NOT_REPLACED
