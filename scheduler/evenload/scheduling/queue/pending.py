"""Every pod that is not bound yet, why it waits, and when it is due again. Pure."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from evenload import names
from evenload.placement import rules
from evenload.placement.pod import Pod
from evenload.scheduling.queue import states
from evenload.scheduling.queue.bucket import Bucket
from evenload.scheduling.queue.states import PodStates, State, Step
from evenload.scheduling.settings import Settings

POLL_SECONDS = 1.0  # load falls without any event, so pods that wait for it are tried this often
_RETRY_SECONDS = 0.25  # a busy cluster changes all the time, so pods that wait for a change are tried no more often
_MAX_BACKOFF_SECONDS = 30.0
_PARKED = (State.PARKED, State.PARKED_ON_PEERS, State.NOMINATED)
_HELPED_BY_ONE_MORE_POD = (State.PARKED_ON_PEERS, State.NOMINATED)  # which may also spoil a nomination


@dataclass(slots=True)
class QueueEntry:
    pod: Pod
    since: float
    number: int
    why: tuple[str, str] | None  # reason and message, as last reported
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


class PendingPods:
    """`states` says where each pod stands. The bucket and the ends of back-offs only time the pods of their states."""

    def __init__(self, settings: Settings) -> None:
        self.entries: dict[str, QueueEntry] = {}
        self.states = PodStates()
        self.changes = 0  # how often the cluster has changed
        self._bucket_size = settings.bucket_size
        self._bucket = Bucket(settings)
        self._backoff_ends: dict[str, float] = {}
        self._woken: set[State] = set()  # the parked pods that a change may have helped
        self._retry_at = self._poll_at = 0.0
        self._numbers = itertools.count()

    def put(self, pod: Pod, now: float) -> bool:
        """Add or update a pod. True if it is new, or changed in a way that matters.

        A pod that is being decided or holds room keeps its state: whoever is at work on it queues it again.
        """
        entry = self.entries.get(pod.uid)
        changed = entry is None or _essence(entry.pod) != _essence(pod)
        if entry is None:
            entry = self.entries[pod.uid] = QueueEntry(pod, now, next(self._numbers), pod.condition)
        if entry.held_since is None and pod.condition and pod.condition[0] == names.WAITING_FOR_CAPACITY:
            entry.held_since = entry.arrived if changed else now  # by another leader, whose count goes on
        if pod.tenure.preemptions > entry.preemptions:
            entry.preemptions, entry.preempted_at = pod.tenure.preemptions, now  # by another leader
        if not changed:
            return False
        entry.pod = pod
        state = self.states.of(pod.uid)
        if state is None or state in states.WAITING:
            self.requeue(pod.uid, now)
        return True

    def drop(self, uid: str) -> QueueEntry | None:
        """A pod that holds room keeps its state until its reservation ends."""
        if self.states.of(uid) in states.WITHOUT_ROOM:
            self._move(uid, states.LEAVE)
        return self.entries.pop(uid, None)

    def requeue(self, uid: str, now: float) -> None:
        if uid in self.entries:
            self._move(uid, states.ENQUEUE)
            self._bucket.add(uid, self.entries[uid].pod.work, now)

    def requeue_all(self, now: float) -> None:
        """Start afresh. Another leader may have reported other reasons in the meantime."""
        for uid, entry in self.entries.items():
            entry.why = None
            if self.states.of(uid) in states.WITHOUT_ROOM:
                self.requeue(uid, now)

    def is_taken(self, pod: Pod) -> bool:
        """Whether the pod is still being decided, and is as `take` gave it."""
        return self.states.of(pod.uid) is State.DECIDING and self.entries[pod.uid].pod is pod

    def set_aside(
        self, pod: Pod, reason: str, message: str, now: float, *, held_by_load: bool = False, promised: bool = False
    ) -> bool:
        """Keep a pod until what its reason names may have changed. True if the reason or the message is news."""
        entry = self.entries[pod.uid]
        held_by_load |= reason == names.WAITING_FOR_CAPACITY
        if reason == names.SCHEDULER_ERROR:
            self._move(pod.uid, states.BACK_OFF)
            self._backoff_ends[pod.uid] = now + min(0.25 * 2 ** min(entry.failures, 10), _MAX_BACKOFF_SECONDS)
            entry.failures += 1
        elif held_by_load or reason == names.WAITING_FOR_AGENTS:
            self._move(pod.uid, states.POLL)
            self._poll_at = now + POLL_SECONDS
            if held_by_load and entry.held_since is None:
                entry.held_since = now
        elif reason == names.WAITING_FOR_GROUP:
            self._move(pod.uid, states.AWAIT_GROUP)
        elif promised and reason == names.UNSCHEDULABLE:
            self._move(pod.uid, states.NOMINATE)
        elif reason != names.WAITING_FOR_VOLUMES:  # that one holds room
            self._move(pod.uid, states.PARK_ON_PEERS if rules.order_selectors(pod) else states.PARK)
        news = entry.why != (reason, message)
        entry.why = reason, message
        return news

    def cluster_changed(self) -> None:
        self.changes += 1
        self._woken.update(state for state in _PARKED if self.states.pods(state))

    def pod_added(self) -> None:
        for state in _HELPED_BY_ONE_MORE_POD:
            if self.states.pods(state):
                self._woken.add(state)

    def due_at(self) -> float:
        return min(
            self._bucket.closes_at(),
            self._retry_at if self._woken else math.inf,
            self._poll_at if self.states.pods(State.POLLING) else math.inf,
            min(self._backoff_ends.values(), default=math.inf),
        )

    def take(self, now: float, *, close_bucket: bool = False) -> list[QueueEntry]:
        """The pods that are due, by rank. Each must then be reserved, set aside or queued again."""
        uids = [uid for uid, until in self._backoff_ends.items() if until <= now]
        closing = close_bucket or self._bucket.closes_at() <= now
        if closing:
            uids += sorted(self._bucket.uids, key=lambda uid: self.entries[uid].rank())[: self._bucket_size]
        # New pods take the waiting ones along, or they would get the room that those have been waiting for.
        if uids or close_bucket or self._retry_at <= now:
            for state in _PARKED:
                if state in self._woken or (state is State.PARKED_ON_PEERS and uids):
                    uids += self.states.pods(state)
            self._woken.clear()
            self._retry_at = now + _RETRY_SECONDS
        if uids or self._poll_at <= now:
            uids += self.states.pods(State.POLLING)
        if uids and not closing:
            uids += [uid for uid in self._bucket.uids if self.entries[uid].pinned]
        for uid in uids:
            self._move(uid, states.TAKE)
        return sorted((self.entries[uid] for uid in uids), key=QueueEntry.rank)

    def take_along(self, entries: Iterable[QueueEntry]) -> None:
        """As `take`, for waiting pods that are not due."""
        for entry in entries:
            self._move(entry.pod.uid, states.TAKE)

    def has_arrivals(self) -> bool:
        return bool(self._bucket.uids or self._woken)

    def counts(self) -> dict[str, int]:
        return dict(Counter(entry.why[0] if entry.why else names.QUEUED for entry in self.entries.values()))

    def _move(self, uid: str, step: Step) -> None:
        self.states.apply(uid, step)
        self._bucket.uids.pop(uid, None)
        self._backoff_ends.pop(uid, None)


def _essence(pod: Pod) -> object:
    return pod.shape, pod.work, pod.traits, pod.deadline, pod.warnings
