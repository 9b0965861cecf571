"""Our unbound pods, as kopf delivers them and as the inventory confirms them.

A pod goes to the scheduler only once the inventory is at least as new as the pod. So a pod is never placed on a view
older than itself, and one that has since been bound or deleted never comes back.
"""

import heapq
import itertools
from dataclasses import dataclass
from typing import Protocol

from evenload.placement.errors import ObjectError
from evenload.placement.pod import Pod, parse_pod
from evenload_operator.client.api import Json
from evenload_operator.client.list_watch import version_of
from evenload_operator.client.pod_reference import Reference, Subject


class Queue(Protocol):
    def pod_pending(self, pod: Pod) -> None: ...

    def pod_left(self, uid: str) -> None: ...


@dataclass(slots=True)
class WaitingPod:
    version: int = 0
    generation: int = 0
    condition: tuple[str, str] | None = None  # reason and message of PodScheduled=False
    admitted: Pod | None = None

    def update(self, obj: Json) -> None:
        if (version := version_of(obj)) <= self.version:
            return
        self.version = version
        self.generation = obj["metadata"].get("generation", 0)
        self.condition = None
        for condition in obj.get("status", {}).get("conditions", ()):
            if condition["type"] == "PodScheduled" and condition["status"] == "False":
                self.condition = condition.get("reason", ""), condition.get("message", "")


class PodHandoff:
    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._version = 0
        self._early: list[tuple[int, int, Json]] = []  # a heap of pods that are newer than the inventory
        self._arrivals = itertools.count()
        self.by_uid: dict[str, WaitingPod] = {}
        self.unreadable: dict[str, tuple[Subject, str]] = {}

    def offer(self, obj: Json) -> None:
        """From kopf."""
        if (version := version_of(obj)) <= self._version:
            self._admit(obj)
        else:
            heapq.heappush(self._early, (version, next(self._arrivals), obj))

    def confirm(self, obj: Json) -> None:
        self.by_uid.setdefault(obj["metadata"]["uid"], WaitingPod()).update(obj)

    def remove(self, uid: str) -> bool:
        if self.by_uid.pop(uid, None) is None:
            return False
        self.unreadable.pop(uid, None)
        self._queue.pod_left(uid)
        return True

    def any_undelivered(self) -> bool:
        return any(pod.admitted is None and uid not in self.unreadable for uid, pod in self.by_uid.items())

    def reached(self, version: int) -> None:
        self._version = version
        while self._early and self._early[0][0] <= version:
            self._admit(heapq.heappop(self._early)[2])

    def _admit(self, obj: Json) -> None:
        uid = obj["metadata"]["uid"]
        if (waiting := self.by_uid.get(uid)) is None:
            return
        try:
            pod = parse_pod(obj)
        except ObjectError as error:
            self.unreadable[uid] = Reference.to(obj), f"evenload cannot read this pod: {error.field}: {error.cause}"
            waiting.admitted = None
            self._queue.pod_left(uid)
            return
        self.unreadable.pop(uid, None)
        if pod != waiting.admitted:
            waiting.admitted = pod
            self._queue.pod_pending(pod)
