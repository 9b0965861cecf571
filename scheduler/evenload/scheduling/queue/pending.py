"""Every pod that is not bound yet, why it waits, and when it is due again. Pure."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

from evenload import names
from evenload.placement import rules
from evenload.placement.pod import Pod
from evenload.scheduling.queue.bucket import Bucket
from evenload.scheduling.settings import Settings

POLL_SECONDS = 1.0  # load falls without any event, so pods that wait for it are tried this often
_RETRY_SECONDS = 0.25  # a busy cluster changes all the time, so pods that wait for a change are tried no more often
_MAX_BACKOFF_SECONDS = 30.0


@dataclass(slots=True)
class QueueEntry:
    pod: Pod
    since: float
    number: int
    why: tuple[str, str] | None  # reason and message, as last reported
    warned: tuple[str, ...] = ()
    failures: int = 0
    held_since: float | None = None  # when the ceiling first held it back

    def turn(self) -> tuple[int, float, int]:
        return -self.pod.priority, self.pod.created or self.since, self.number


class PendingPods:
    """A pod is in the bucket, parked, polling or backing off; or in none of them while it is being placed."""

    def __init__(self, settings: Settings) -> None:
        self.entries: dict[str, QueueEntry] = {}
        self._bucket_size = settings.bucket_size
        self._bucket = Bucket(settings)
        self._parked: set[str] = set()  # until the cluster changes
        self._parked_on_peers: set[str] = set()  # parked too, but even one more pod may be the change
        self._polling: set[str] = set()
        self._backing_off: dict[str, float] = {}
        self._retry_parked = self._retry_parked_on_peers = False
        self._retry_at = self._poll_at = 0.0
        self._numbers = itertools.count()

    def put(self, pod: Pod, now: float) -> bool:
        """Add or update a pod. True if it is new, or changed in a way that matters."""
        entry = self.entries.get(pod.uid)
        if entry is None:
            self.entries[pod.uid] = QueueEntry(pod, now, next(self._numbers), pod.condition)
        elif (entry.pod.shape, entry.pod.work, entry.pod.warnings) == (pod.shape, pod.work, pod.warnings):
            return False
        else:
            entry.pod = pod
        return True

    def drop(self, uid: str) -> QueueEntry | None:
        self._unlist(uid)
        return self.entries.pop(uid, None)

    def requeue(self, uid: str, now: float) -> None:
        if uid in self.entries:
            self._unlist(uid)
            self._bucket.add(uid, self.entries[uid].pod.work, now)

    def requeue_all(self, now: float) -> None:
        """Start afresh. Another leader may have reported other reasons in the meantime."""
        for uid, entry in self.entries.items():
            entry.why = None
            self.requeue(uid, now)

    def is_taken(self, pod: Pod) -> bool:
        """Whether the pod is still as `take` gave it."""
        entry = self.entries.get(pod.uid)
        return entry is not None and entry.pod is pod

    def set_aside(self, pod: Pod, reason: str, message: str, now: float) -> bool:
        """Keep a pod until what its reason names may have changed. True if the reason or the message is news."""
        entry = self.entries[pod.uid]
        self._unlist(pod.uid)
        if reason == names.SCHEDULER_ERROR:
            self._backing_off[pod.uid] = now + min(0.25 * 2 ** min(entry.failures, 10), _MAX_BACKOFF_SECONDS)
            entry.failures += 1
        elif reason in (names.WAITING_FOR_CAPACITY, names.WAITING_FOR_AGENTS):
            self._polling.add(pod.uid)
            self._poll_at = now + POLL_SECONDS
            if reason == names.WAITING_FOR_CAPACITY and entry.held_since is None:
                entry.held_since = now
        elif reason != names.WAITING_FOR_VOLUMES:
            (self._parked_on_peers if rules.order_selectors(pod) else self._parked).add(pod.uid)
        news = entry.why != (reason, message)
        entry.why = reason, message
        return news

    def cluster_changed(self) -> None:
        self._retry_parked = bool(self._parked)
        self.pod_added()

    def pod_added(self) -> None:
        self._retry_parked_on_peers = bool(self._parked_on_peers)

    def due_at(self) -> float:
        return min(
            self._bucket.closes_at(),
            self._retry_at if self._retry_parked or self._retry_parked_on_peers else math.inf,
            self._poll_at if self._polling else math.inf,
            min(self._backing_off.values(), default=math.inf),
        )

    def take(self, now: float, *, close_bucket: bool = False) -> list[QueueEntry]:
        """The pods that are due, by priority and then arrival."""
        uids = [uid for uid, until in self._backing_off.items() if until <= now]
        if close_bucket or self._bucket.closes_at() <= now:
            uids += sorted(self._bucket.uids, key=lambda uid: self.entries[uid].turn())[: self._bucket_size]
        # New pods take the waiting ones along, or they would get the room that those have been waiting for.
        if uids or close_bucket or self._retry_at <= now:
            uids += self._parked if self._retry_parked else ()
            uids += self._parked_on_peers if self._retry_parked_on_peers or uids else ()
            self._retry_parked = self._retry_parked_on_peers = False
            self._retry_at = now + _RETRY_SECONDS
        if uids or self._poll_at <= now:
            uids += self._polling
        for uid in uids:
            self._unlist(uid)
        return sorted((self.entries[uid] for uid in uids), key=QueueEntry.turn)

    def has_arrivals(self) -> bool:
        return bool(self._bucket.uids) or self._retry_parked or self._retry_parked_on_peers

    def counts(self) -> dict[str, int]:
        return dict(Counter(entry.why[0] if entry.why else names.QUEUED for entry in self.entries.values()))

    def _unlist(self, uid: str) -> None:
        self._bucket.uids.pop(uid, None)
        self._backing_off.pop(uid, None)
        for listed in (self._parked, self._parked_on_peers, self._polling):
            listed.discard(uid)
