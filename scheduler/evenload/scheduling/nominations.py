"""The one owner of the room that is promised to our own waiting pods. Pure. Internal.

A preemptor's promise is public: it is written as the pod's nominatedNodeName, where the next leader finds it. A group's
is not, because autoscalers add no node for a nominated pod.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from evenload import names
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod

MOST_FAILURES = 5  # a pod whose binding has failed this often keeps no room while it backs off


class Nomination(NamedTuple):
    pod: Pod
    node: str
    public: bool


class Nominations:
    def __init__(self, cluster: Cluster, on_freed: Callable[[], None], *, adopts: bool) -> None:
        self.by_uid: dict[str, Nomination] = {}  # to read
        self._cluster = cluster
        self._on_freed = on_freed
        self._adopts = adopts
        self._seen: dict[str, Pod] = {}  # the pods that the API server shows nominated
        self.written: dict[str, tuple[str, int]] = {}  # to read: the node, and the count of preemptions

    def give(self, pod: Pod, node: str, *, public: bool | None = None) -> None:
        """Without `public`, it stays as public as it was."""
        old = self.by_uid.get(pod.uid)
        self.by_uid[pod.uid] = Nomination(pod, node, self.is_public(pod.uid) if public is None else public)
        self._cluster.promise(pod, node)
        if old is not None and (old.node != node or old.pod.shape != pod.shape):
            self._on_freed()

    def end(self, uid: str) -> None:
        """Safe to call twice."""
        if old := self.by_uid.pop(uid, None):
            self._cluster.promise(old.pod, None)
            self._on_freed()

    def end_all(self, pods: Iterable[Pod]) -> None:
        for pod in pods:
            self.end(pod.uid)

    def is_public(self, uid: str) -> bool:
        return uid in self.by_uid and self.by_uid[uid].public

    def public_node(self, uid: str) -> str | None:
        return self.by_uid[uid].node if self.is_public(uid) else None

    def outlasts(self, uid: str, reason: str, failures: int) -> bool:
        """The pod is set aside for this reason. Whether it keeps its promise meanwhile."""
        keeps_failing = reason == names.SCHEDULER_ERROR and failures >= MOST_FAILURES
        if keeps_failing or reason in (names.UNSUPPORTED, names.SCHEDULING_GATED):
            self.end(uid)
        return uid in self.by_uid

    def nodes(self, pods: Iterable[Pod]) -> dict[str, str]:
        return {pod.uid: self.by_uid[pod.uid].node for pod in pods if pod.uid in self.by_uid}

    @contextmanager
    def suspended(self, pods: Iterable[Pod]) -> Iterator[None]:
        """To look for other room for these pods."""
        held = [self.by_uid[uid] for uid in self.nodes(pods)]
        for each in held:
            self._cluster.promise(each.pod, None)
        try:
            yield
        finally:
            for each in held:
                self._cluster.promise(each.pod, each.node)

    def pod_seen(self, pod: Pod, *, is_new: bool) -> None:
        """A pending pod, as the API server has it."""
        for_volumes = pod.condition is not None and pod.condition[0] == names.WAITING_FOR_VOLUMES
        if pod.nominated_node and not for_volumes and (self._adopts or pod.tenure.preemptions):
            self._seen[pod.uid] = pod
            if is_new:
                self._adopt(pod)
        else:
            self._seen.pop(pod.uid, None)
        if (old := self.by_uid.get(pod.uid)) and old.pod.shape != pod.shape:
            self.give(pod, old.node)

    def pod_left(self, uid: str) -> None:
        self.end(uid)
        self._seen.pop(uid, None)
        self.written.pop(uid, None)

    def start_term(self) -> None:
        """What another leader has written counts, and nothing else."""
        for uid in list(self.by_uid):
            self.end(uid)
        self.written.clear()
        for pod in self._seen.values():
            self._adopt(pod)

    def must_be_written(self, uid: str, preemptions: int) -> bool:
        """Whether the API server has yet to hear of the pod's public nomination, or of its end. True only once."""
        if not self.is_public(uid):
            return self.written.pop(uid, None) is not None
        before, self.written[uid] = self.written.get(uid), (self.by_uid[uid].node, preemptions)
        return before != self.written[uid]

    def _adopt(self, pod: Pod) -> None:
        node = pod.nominated_node or ""
        self.written[pod.uid] = node, pod.tenure.preemptions
        if self._adopts:
            self.give(pod, node, public=True)
