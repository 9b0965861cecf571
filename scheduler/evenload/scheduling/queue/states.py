"""The one state of each pod between its arrival and its binding, and the steps that may change it. Pure. Internal."""

from collections.abc import Collection
from enum import IntEnum, auto


class State(IntEnum):  # hashed several times for each pod, which a plain Enum does in Python
    QUEUED = auto()  # in the bucket
    WAITING = auto()  # in a line, until its need may be met
    DECIDING = auto()
    CHOSEN = auto()  # it has taken room, and its binding is yet to be sent
    SENT = auto()  # the outcome is not known yet
    BOUND = auto()  # the API server has said so, and the inventory has not


WITHOUT_ROOM = frozenset({State.QUEUED, State.WAITING, State.DECIDING})
WITH_ROOM = frozenset(State) - WITHOUT_ROOM

# None is the state of a pod that is not followed: one that has not come yet, is running, or is gone.
_SOURCES: dict[State | None, Collection[State | None]] = {
    State.QUEUED: {None, *WITHOUT_ROOM},
    State.WAITING: WITHOUT_ROOM,
    State.DECIDING: {State.QUEUED, State.WAITING},
    State.CHOSEN: {State.DECIDING},
    State.SENT: {State.CHOSEN},
    State.BOUND: {State.SENT},
    None: set(State),
}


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

    def move(self, uid: str, target: State | None) -> None:
        state = self._states.get(uid)
        if state not in _SOURCES[target]:
            raise IllegalStepError(f"pod {uid} cannot go from {state and state.name} to {target and target.name}")
        if state is not None:
            del self._pods[state][uid], self._states[uid]
        if target is not None:
            self._states[uid] = target
            self._pods[target][uid] = None
