"""Every pod that is not bound yet, why it waits, and when it is due again. Pure."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable

from evenload import names
from evenload.placement import rules
from evenload.placement.pod import Pod
from evenload.scheduling.queue import states
from evenload.scheduling.queue.bucket import Bucket
from evenload.scheduling.queue.entry import QueueEntry
from evenload.scheduling.queue.lines import IN_LINE, Filing, Line, Lines, Retelling
from evenload.scheduling.queue.prospects import Prospects
from evenload.scheduling.queue.states import PodStates, State, Step
from evenload.scheduling.settings import Settings

__all__ = ["POLL_SECONDS", "PendingPods", "QueueEntry"]

POLL_SECONDS = 1.0  # load falls without any event, so pods that wait for it are tried this often
_RETRY_SECONDS = 0.25  # a busy cluster changes all the time, so pods that wait for a change are tried no more often
_MAX_BACKOFF_SECONDS = 30.0
_MOST_OF_A_LINE = 500  # in one decision, which blocks the loop while it fits them, unless there is room for all
_MOST_REFILED = 500  # at a time
_PARKED = (State.PARKED, State.PARKED_ON_PEERS, State.NOMINATED)
_HELPED_BY_ONE_MORE_POD = (State.PARKED_ON_PEERS, State.NOMINATED)  # which may also spoil a nomination


class PendingPods:
    """`states` says where each pod stands. The bucket, the lines and the back-offs only time the pods in them.

    A line is timed by the latest verdict on any of its pods, which the states of the others follow as they are told.
    """

    def __init__(self, settings: Settings, prospects: Prospects | None = None) -> None:
        """Without `prospects`, each pod waits in a line of its own."""
        self.entries: dict[str, QueueEntry] = {}
        self.states = PodStates()
        self.changes = 0  # how often the cluster has changed
        self._bucket_size = settings.bucket_size
        self._bucket = Bucket(settings)
        self._backoff_ends: dict[str, float] = {}
        self._prospects = prospects
        self._lines = Lines(prospects.file if prospects else _alone, by_age=settings.order == "arrival")
        self._woken: set[State] = set()  # the lines that a change may have helped
        self._room_freed = False  # which helps only the parked pods that it gives a place
        self._gave_way = False  # pods were queued again for the sake of a line
        self._retry_at = self._poll_at = 0.0
        self._revision = self._to_refile = 0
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
        _ = pod.shape.bare  # worked out as each pod comes, and not for a whole bucket at once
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
            entry = self.entries[uid]
            demand = self._prospects.demand(entry.pod) if self._prospects else 0.0
            self._bucket.add(uid, entry.pod.work, now, demand, entry.rank())

    def set_pinned(self, entry: QueueEntry, pinned: bool) -> None:
        entry.pinned = pinned
        if entry.pod.uid in self._bucket.uids:
            self._bucket.uids[entry.pod.uid] = entry.rank()

    def requeue_all(self, now: float) -> None:
        """Start afresh. Another leader may have reported other reasons in the meantime."""
        for entry in self.entries.values():
            entry.why = None
        for state in (State.NOMINATED, State.AWAITING_GROUP, State.BACKING_OFF, State.DECIDING):
            for uid in list(self.states.pods(state)):
                self.requeue(uid, now)
        self.cluster_changed()
        self._retry_at = self._poll_at = now

    def give_way(self, pods: Iterable[Pod], now: float) -> None:
        """These were taken, but more of some line go before them. They join the very next decision."""
        for pod in pods:
            self.requeue(pod.uid, now)
            self._gave_way = True

    def is_taken(self, pod: Pod) -> bool:
        """Whether the pod is still being decided, and is as `take` gave it."""
        return self.states.of(pod.uid) is State.DECIDING and self.entries[pod.uid].pod is pod

    def set_aside(
        self, pod: Pod, reason: str, message: str, now: float, *, held_by_load: bool = False, promised: bool = False
    ) -> bool:
        """Keep a pod until what its reason names may have changed. True if the reason or the message is news."""
        entry, was_taken = self.entries[pod.uid], self.states.of(pod.uid) is State.DECIDING
        held_by_load |= reason == names.WAITING_FOR_CAPACITY
        if reason == names.SCHEDULER_ERROR:
            self._move(pod.uid, states.BACK_OFF)
            self._backoff_ends[pod.uid] = now + min(0.25 * 2 ** min(entry.failures, 10), _MAX_BACKOFF_SECONDS)
            entry.failures += 1
        elif held_by_load or reason == names.WAITING_FOR_AGENTS:
            self._move(pod.uid, states.POLL)
            if was_taken:
                self._poll_at = now + POLL_SECONDS
            if held_by_load and entry.held_since is None:
                entry.held_since = now
        elif reason == names.WAITING_FOR_GROUP:
            self._move(pod.uid, states.AWAIT_GROUP)
        elif promised and reason == names.UNSCHEDULABLE:
            self._move(pod.uid, states.NOMINATE)
        elif reason != names.WAITING_FOR_VOLUMES:  # that one holds room
            self._move(pod.uid, states.PARK_ON_PEERS if rules.order_selectors(pod) else states.PARK)
        if (state := self.states.of(pod.uid)) in IN_LINE and reason != names.WAITING_FOR_VOLUMES:
            line = self._lines.add(entry, state)
            if was_taken:
                line.judged.add(pod.uid)
        news = entry.why != (reason, message)
        entry.why = reason, message
        return news

    def cluster_changed(self) -> None:
        self.changes += 1
        self._woken.update(state for state in _PARKED if self._lines.in_state(state))

    def pod_removed(self) -> None:
        self.changes += 1
        self._room_freed |= bool(self._lines.in_state(State.PARKED))
        self.pod_added()

    def pod_added(self) -> None:
        for state in _HELPED_BY_ONE_MORE_POD:
            if self._lines.in_state(state):
                self._woken.add(state)

    def is_polling(self, now: float) -> bool:
        return bool(self._lines.in_state(State.POLLING)) or now < self._poll_at

    def poll_now(self) -> None:
        self._poll_at = 0.0

    def due_at(self) -> float:
        if self._lines.unfinished or self._gave_way:
            return -math.inf
        return min(
            self._bucket.closes_at(),
            self._retry_at if self._woken or self._room_freed else math.inf,
            self._poll_at if self._lines.in_state(State.POLLING) else math.inf,
            min(self._backoff_ends.values(), default=math.inf),
        )

    def take(self, now: float, *, close_bucket: bool = False) -> list[QueueEntry]:
        """The pods that are due, by rank. Each must be reserved, set aside or queued again before `end_decision`."""
        uids = [uid for uid, until in self._backoff_ends.items() if until <= now]
        closing, self._gave_way = close_bucket or self._gave_way or self._bucket.closes_at() <= now, False
        if closing:
            uids += self._bucket.first()
        lines, due = self._lines, dict.fromkeys(self._lines.unfinished, True)  # each with whether it must be tried
        # New pods take the waiting ones along, or they would get the room that those have been waiting for.
        if uids or due or close_bucket or self._retry_at <= now:
            if self._room_freed:
                due = dict.fromkeys(lines.in_state(State.PARKED), False) | due
            for state in _PARKED:
                if state in self._woken or (state is State.PARKED_ON_PEERS and uids):
                    due |= dict.fromkeys(lines.in_state(state), True)
            self._woken.clear()
            self._room_freed, self._retry_at = False, now + _RETRY_SECONDS
        uids += self._heads(due)
        if uids or self._poll_at <= now:
            uids += self._heads({line: True for line in lines.in_state(State.POLLING) if line not in due})
        if uids and not closing:
            uids += [uid for uid in self._bucket.uids if self.entries[uid].pinned]
        for uid in uids:
            self._move(uid, states.TAKE)
        return sorted((self.entries[uid] for uid in uids), key=QueueEntry.rank)

    def end_decision(self, now: float) -> None:
        if self._prospects is not None:
            self._lines.end_decision(now, self._prospects.selected_keys)

    def retellings(self, now: float, most: int) -> list[Retelling]:
        """As `Lines.retellings`. Each is to be set aside again."""
        return self._lines.retellings(now, most)

    def refile(self, revision: int) -> None:
        """Call now and then, with the revision of the estimates."""
        if revision != self._revision:
            self._revision, self._to_refile = revision, len(self._lines)
        if self._to_refile > 0:
            self._lines.refile(_MOST_REFILED)
            self._to_refile -= _MOST_REFILED

    def take_along(self, entries: Iterable[QueueEntry]) -> None:
        """As `take`, for waiting pods that are not due."""
        for entry in entries:
            self._move(entry.pod.uid, states.TAKE)

    def has_arrivals(self) -> bool:
        return bool(self._bucket.uids or self._woken or self._room_freed or self._lines.awaits_a_decision())

    def counts(self) -> dict[str, int]:
        return dict(Counter(entry.why[0] if entry.why else names.QUEUED for entry in self.entries.values()))

    def _heads(self, due: dict[Line, bool]) -> list[str]:
        """As many of each line as may find a place, and one more to show that no other would."""
        prospects, lines = self._prospects, self._lines
        if prospects is None or not due:
            return [entry.pod.uid for line in due for entry in lines.heads(line, len(line))]
        keys = prospects.selected_keys()
        for line in [line for line in due if not keys.isdisjoint(line.varying)]:
            del due[line]
            due |= dict.fromkeys(lines.split(line), True)
        # Load leaves fewer places than requests do, and only a decision can tell how many.
        asked = [line for line in due if line.state is not State.POLLING and (len(line) > line.reach or not due[line])]
        room = dict(zip(asked, prospects.places([line.sample for line in asked]), strict=True))
        uids = []
        for line, must_be_tried in due.items():
            places = room.get(line, 0)
            most = self._bucket_size if places >= len(line) else min(self._bucket_size, _MOST_OF_A_LINE)
            if places or must_be_tried:
                uids += [entry.pod.uid for entry in lines.heads(line, min(max(places + 1, line.reach), most))]
        return uids

    def _move(self, uid: str, step: Step) -> None:
        self.states.apply(uid, step)
        self._bucket.uids.pop(uid, None)
        self._backoff_ends.pop(uid, None)
        self._lines.discard(uid)


def _alone(entry: QueueEntry) -> Filing:
    return Filing(entry.pod.uid, 0.0)


def _essence(pod: Pod) -> object:
    return pod.shape, pod.work, pod.traits, pod.deadline, pod.warnings
