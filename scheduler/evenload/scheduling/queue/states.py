"""The one state of each pod between its arrival and its binding, and the steps that may change it. Pure. Internal."""

from collections.abc import Collection
from enum import IntEnum, auto
from typing import NamedTuple


class State(IntEnum):  # hashed several times for each pod, which a plain Enum does in Python
    QUEUED = auto()  # in the bucket
    PARKED = auto()  # until the cluster changes
    PARKED_ON_PEERS = auto()  # the same, but even one more pod may be the change
    NOMINATED = auto()  # the same, with room promised to it while other pods leave
    AWAITING_GROUP = auto()  # until another pod of its group is due, or the group changes
    POLLING = auto()  # for load to fall or an agent to answer, of which no event tells
    BACKING_OFF = auto()  # after an error
    DECIDING = auto()
    AWAITING_VOLUMES = auto()
    RESERVED = auto()  # its binding is yet to be sent
    BINDING = auto()  # the outcome is not known yet
    BOUND = auto()  # the API server has said so, and the inventory has not


WAITING = frozenset(state for state in State if state < State.DECIDING)
WITHOUT_ROOM = WAITING | {State.DECIDING}
WITH_ROOM = frozenset(State) - WITHOUT_ROOM
UNSENT = frozenset({State.AWAITING_VOLUMES, State.RESERVED})


class Step(NamedTuple):
    """None is the state of a pod that is not followed: one that has not come yet, is running, or is gone."""

    name: str
    sources: frozenset[State | None]
    target: State | None


ENQUEUE = Step("enqueue", WITHOUT_ROOM | {None}, State.QUEUED)
PARK = Step("park", WITHOUT_ROOM, State.PARKED)
PARK_ON_PEERS = Step("park", WITHOUT_ROOM, State.PARKED_ON_PEERS)
NOMINATE = Step("be nominated", frozenset({State.DECIDING}), State.NOMINATED)
AWAIT_GROUP = Step("await its group", frozenset({State.DECIDING}), State.AWAITING_GROUP)
POLL = Step("poll", WITHOUT_ROOM, State.POLLING)
BACK_OFF = Step("back off", WITHOUT_ROOM, State.BACKING_OFF)
TAKE = Step("take", WAITING, State.DECIDING)
LEAVE = Step("leave", WITHOUT_ROOM, None)
# Only `Reservations` takes these.
RESERVE = Step("reserve", frozenset({State.DECIDING}), State.RESERVED)
AWAIT_VOLUMES = Step("await volumes", frozenset({State.DECIDING}), State.AWAITING_VOLUMES)
GET_VOLUMES = Step("get volumes", frozenset({State.AWAITING_VOLUMES}), State.RESERVED)
SEND = Step("send", frozenset({State.RESERVED}), State.BINDING)
ACKNOWLEDGE = Step("acknowledge", frozenset({State.BINDING}), State.BOUND)
END_RESERVATION = Step("end its reservation", WITH_ROOM, None)


class IllegalStepError(RuntimeError):
    """A fault in the scheduler itself. The pod stays as it was."""


class PodStates:
    def __init__(self) -> None:
        self._states: dict[str, State] = {}
        self._pods: dict[State, dict[str, None]] = {state: {} for state in State}

    def of(self, uid: str) -> State | None:
        return self._states.get(uid)

    def pods(self, state: State) -> Collection[str]:
        """A live view, in the order in which they entered the state."""
        return self._pods[state].keys()

    def apply(self, uid: str, step: Step) -> None:
        state = self._states.get(uid)
        if state not in step.sources:
            raise IllegalStepError(f"pod {uid} cannot {step.name} while it is {state.name if state else 'unknown'}")
        if state is not None:
            del self._pods[state][uid], self._states[uid]
        if step.target is not None:
            self._states[uid] = step.target
            self._pods[step.target][uid] = None
