"""Why a pod waits, and which changes may end that. Nothing else wakes a pod. Pure. Internal."""

import math
from enum import IntEnum, auto
from typing import NamedTuple

from evenload import names
from evenload.placement import rules
from evenload.placement.pod import Pod
from evenload.scheduling.room.room import Sort

POLL_SECONDS = 1.0  # load falls without any event, so the nodes are read this often while a pod waits for that


class Need(IntEnum):
    FREE_ROOM = auto()
    PEERS = auto()  # even one more pod may help it, or spoil the room that is kept for it
    LOWER_LOAD = auto()
    AGENTS = auto()
    MEMBERS = auto()  # of its group. The roster says when that has changed
    TIME = auto()  # after an error


MEETS = {
    Sort.TAKEN: (Need.PEERS,),
    Sort.FREED: (Need.FREE_ROOM, Need.PEERS),
    Sort.RULES: (Need.FREE_ROOM, Need.PEERS),
    Sort.READINGS: (Need.LOWER_LOAD, Need.AGENTS),
}


class Wait(NamedTuple):
    """The outcome for a pod that gets no node."""

    pod: Pod
    reason: str
    message: str
    by_load: bool = False  # whatever its reason says
    due_at: float = math.inf  # when time alone may change the verdict
    ends_promise: bool = False

    def need(self, *, promised: bool) -> Need:
        if self.reason == names.SCHEDULER_ERROR:
            return Need.TIME
        if self.by_load or self.reason == names.WAITING_FOR_CAPACITY:
            return Need.LOWER_LOAD
        if self.reason == names.WAITING_FOR_AGENTS:
            return Need.AGENTS
        if self.reason == names.WAITING_FOR_GROUP:
            return Need.MEMBERS
        return Need.PEERS if promised or rules.order_selectors(self.pod) else Need.FREE_ROOM
