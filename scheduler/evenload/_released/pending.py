"""`PendingPods` of release f6bfeba, on the core's queue. Each pod waits in a line of its own."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from evenload import names
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue import waiting
from evenload.scheduling.queue.entry import QueueEntry as Waiting
from evenload.scheduling.queue.needs import POLL_SECONDS, Wait
from evenload.scheduling.queue.prospects import Filing, Prospects
from evenload.scheduling.queue.states import WITH_ROOM
from evenload.scheduling.room.room import Sort
from evenload.scheduling.settings import Settings

__all__ = ["POLL_SECONDS", "PendingPods", "Waiting"]


class _Alone(Prospects):
    def file(self, entry: Waiting) -> Filing:
        return Filing.alone(entry)

    def places(self, pods: Sequence[Pod]) -> list[int]:
        return [1] * len(pods)


class PendingPods:
    def __init__(self, settings: Settings) -> None:
        ledger = ClusterLedger(cluster := Cluster(), settings.horizon)
        alone = _Alone(cluster, ledger, preempts=False)
        self.queue = waiting.Waiting(replace(settings, order="arrival"), cluster, ledger, alone)
        self.entries = self.queue.entries
        self._poll_at = 0.0

    def put(self, pod: Pod, now: float) -> bool:
        """Add or update a pod. True if it is new, or changed in a way that matters."""
        return self.queue.put(pod, now)

    def drop(self, uid: str) -> Waiting | None:
        return self.queue.drop(uid)

    def requeue(self, uid: str, now: float) -> None:
        if self.queue.states.of(uid) not in WITH_ROOM:
            self.queue.requeue(uid, now)

    def requeue_all(self, now: float) -> None:
        for uid, entry in self.entries.items():
            entry.why = None
            self.requeue(uid, now)

    def is_taken(self, pod: Pod) -> bool:
        return pod.uid in self.entries and self.entries[pod.uid].pod is pod

    def set_aside(self, pod: Pod, reason: str, message: str, now: float) -> bool:
        """True if the reason or the message is news."""
        entry = self.entries[pod.uid]
        if reason != names.WAITING_FOR_VOLUMES:
            self.queue.wait(Wait(pod, reason, message), now)
        if reason in (names.WAITING_FOR_CAPACITY, names.WAITING_FOR_AGENTS):
            self._poll_at = now + POLL_SECONDS
        before, entry.why = entry.why, (reason, message)
        return before != entry.why

    def cluster_changed(self) -> None:
        self.queue.news.add(Sort.RULES)

    def pod_added(self) -> None:
        self.queue.news.add(Sort.TAKEN)

    def due_at(self) -> float:
        return min(self.queue.due_at(), self._poll_at) if self.queue.is_polling() else self.queue.due_at()

    def take(self, now: float, *, close_bucket: bool = False) -> list[Waiting]:
        """The pods that are due, by priority and then arrival."""
        for line in self.queue.polling() if now >= self._poll_at else ():
            self.queue.lines.set_due(line)
        return sorted(self.queue.take(now, close_bucket=close_bucket), key=Waiting.turn)

    def has_arrivals(self) -> bool:
        return self.queue.has_work()

    def counts(self) -> dict[str, int]:
        return dict(Counter(entry.why[0] if entry.why else names.QUEUED for entry in self.entries.values()))
