"""Who goes first among the pods of one decision. Pure. Internal.

Priority always comes first, and then the pods that have only one node. With the order `soonest`, the rest go by class.
"""

from enum import IntEnum, auto

from evenload.placement.fitting.board import PodToPlace
from evenload.scheduling.queue.pending import QueueEntry
from evenload.scheduling.settings import Settings


class _Class(IntEnum):
    OVERDUE = auto()  # by arrival. This is what keeps short jobs and claims of urgency from starving the others
    ENDLESS = auto()  # by arrival. Someone waits for a service at once
    URGENT = auto()  # by the time that it can spare
    OTHER = auto()  # least work first, which gives the least mean wait


def rank(entry: QueueEntry, task: PodToPlace, settings: Settings, now: float) -> tuple[float, ...]:
    priority, has_a_choice, *arrival = entry.rank()
    if settings.order == "arrival" or now - entry.arrived >= settings.max_wait:
        within: tuple[float, float] = _Class.OVERDUE, 0.0
    elif not task.ends:
        within = _Class.ENDLESS, 0.0
    elif (spare := task.time_to_spare) is not None and spare >= 0:  # one that is lost must not make others miss too
        within = _Class.URGENT, spare
    else:
        within = _Class.OTHER, task.demand if task.cycles is None else task.cycles
    return priority, has_a_choice, *within, *arrival
