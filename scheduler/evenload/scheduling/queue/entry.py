"""What the queue knows of one pod. Pure. Internal."""

from dataclasses import dataclass

from evenload.placement.pod import Pod

Why = tuple[str, str]  # reason and message


@dataclass(slots=True, eq=False)
class Rest:
    """The pods of a line that a decision does not take, and what it finds for them."""

    count: int
    with_room: int = 0  # so many of the first would fit but for load, and have the reason `if_room`
    if_room: Why | None = None
    otherwise: Why | None = None


@dataclass(slots=True)
class QueueEntry:
    pod: Pod
    since: float
    number: int
    why: Why | None  # as last reported
    warned: tuple[str, ...] = ()
    failures: int = 0
    held_since: float | None = None  # when the ceiling first held it back
    pinned: bool = False  # it can go to only one node
    spoils_buckets: bool = False  # a decision has failed on it alone
    at_risk: bool = False  # it has been told that it may miss its deadline
    finishes_group: bool = False  # its group is part bound
    group_warning: str = ""
    preemptions: int = 0  # how often pods have been deleted for it
    preempted_at: float = 0.0
    rest: Rest | None = None  # the pods of its line that it stands for in the present decision

    @property
    def arrived(self) -> float:
        """By the API server's clock if that is known, so that it outlasts this process."""
        return self.pod.created or self.since

    @property
    def deadline(self) -> float | None:
        return None if self.pod.deadline is None else self.pod.deadline.at(self.arrived)

    def turn(self) -> tuple[int, float, int]:
        """Its rank by priority and arrival."""
        return -self.pod.priority, self.arrived, self.number

    def rank(self) -> tuple[float, ...]:
        """Ahead of older pods are those that finish a group, and then those that have only one node to go to."""
        return -self.pod.priority, -1 if self.finishes_group else not self.pinned, self.arrived, self.number
