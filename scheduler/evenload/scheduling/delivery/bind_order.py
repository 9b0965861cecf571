"""Which bindings must wait for which. Pure.

Required affinity and hard spread are judged against the pods placed before. So the pods that have such a selector, and
the pods that it selects, form a lane: they are bound one by one in the order decided, and when one is not, or the
selected pods change behind our back, the rest are decided again. All other pods are bound side by side.
"""

from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.kinds import Kinds
from evenload.placement.pod import Pod
from evenload.placement.spec.peers import PodSelector
from evenload.scheduling.cluster_api import Decision


@dataclass(slots=True, eq=False)
class QueuedBinding:
    pod: Pod
    decision: Decision
    changes_seen: int  # the count of others' changes to the cluster when it was decided
    sent: bool = False
    lanes: list[PodSelector] = field(default_factory=list)
    blockers: int = 0
    followers: list["QueuedBinding"] = field(default_factory=list)
    is_retry: bool = False  # an earlier binding of the pod failed
    gang: Hashable = None  # the same for the pods that must be bound together
    edited: Pod | None = None  # the pod as it now is, if it changed after it was sent

    @property
    def latest(self) -> Pod:
        return self.edited or self.pod


class BindOrder:
    def __init__(self, cluster: Cluster) -> None:
        self.jobs: dict[str, QueuedBinding] = {}
        self._cluster = cluster
        self._ready: deque[QueuedBinding] = deque()
        self._lanes: dict[PodSelector, dict[QueuedBinding, None]] = {}
        self._heads: dict[PodSelector, list[QueuedBinding]] = {}  # what the lane's next job must wait for

    def add(self, jobs: Sequence[QueuedBinding]) -> None:
        samples = {job.pod.shape.bare: job.pod for job in jobs}.values()
        self._open({selector for pod in samples for selector in rules.order_selectors(pod)} - self._lanes.keys())
        kinds = Kinds((), self._cluster, selectors=self._lanes)
        lanes_by_kind: dict[Hashable, list[PodSelector]] = {}
        for job in jobs:
            pod = job.pod
            if (kind := kinds.of(pod)) not in lanes_by_kind:
                lanes_by_kind[kind] = list({*rules.order_selectors(pod), *self._selecting(pod)})
            job.lanes = list(lanes_by_kind[kind])
            for ahead in {ahead for lane in job.lanes for ahead in self._heads[lane] if self.holds(ahead)}:
                ahead.followers.append(job)
                job.blockers += 1
            for lane in job.lanes:
                self._lanes[lane][job] = None
                self._heads[lane] = [job]
            self.jobs[pod.uid] = job
        _put_groups_behind_their_retries(jobs)
        self._ready += (job for job in jobs if not job.blockers)

    def edited(self, pod: Pod) -> None:
        """A binding that is on its way may yet fail, so pods that count on its pod's new labels must wait for it."""
        if job := self.jobs.get(pod.uid):
            job.edited = pod
            for lane in self._selecting(pod):
                if lane not in job.lanes:
                    job.lanes.append(lane)
                    self._lanes[lane][job] = None
                    self._heads[lane] = [*self._heads[lane], job]

    def next_ready(self) -> QueuedBinding | None:
        while self._ready:
            if self.holds(job := self._ready.popleft()):
                return job
        return None

    def finish(self, job: QueuedBinding) -> None:
        """The pod is where it was meant to be."""
        self._remove(job)
        for follower in job.followers:
            follower.blockers -= 1
            if not follower.blockers:
                self._ready.appendleft(follower)  # a lane is the slowest part of a bucket, so it goes first

    def cancel(self, jobs: Iterable[QueuedBinding]) -> list[QueuedBinding]:
        """Remove these jobs and all that counted on them, and return them."""
        cancelled, stack = [], list(jobs)
        while stack:
            if self.holds(job := stack.pop()):
                self._remove(job)
                cancelled.append(job)
                stack += job.followers
        for lane in {lane for job in cancelled for lane in job.lanes} & self._lanes.keys():
            self._heads[lane] = list(self._lanes[lane])
        return cancelled

    def upset_by(self, pod: Pod | None) -> list[QueuedBinding]:
        """The unsent jobs whose order a change to this pod puts in doubt; with None, a change to anything."""
        lanes = self._lanes if pod is None else self._selecting(pod)
        return [job for lane in lanes for job in self._lanes[lane] if not job.sent]

    def _selecting(self, pod: Pod) -> list[PodSelector]:
        return [selector for selector in self._lanes if selector.matches(pod, self._cluster)]

    def _open(self, selectors: set[PodSelector]) -> None:
        """Begin each lane with the pods of earlier buckets that it selects."""
        if not selectors:
            return
        kinds = Kinds((), self._cluster, selectors=selectors)
        by_kind: dict[Hashable, list[QueuedBinding]] = {}
        for job in self.jobs.values():
            by_kind.setdefault(kinds.of(job.latest), []).append(job)
        for selector in selectors:
            selected = (jobs for jobs in by_kind.values() if selector.matches(jobs[0].latest, self._cluster))
            earlier = [job for jobs in selected for job in jobs]
            for job in earlier:
                job.lanes.append(selector)
            self._lanes[selector], self._heads[selector] = dict.fromkeys(earlier), earlier

    def holds(self, job: QueuedBinding) -> bool:
        return self.jobs.get(job.pod.uid) is job

    def _remove(self, job: QueuedBinding) -> None:
        del self.jobs[job.pod.uid]
        for lane in job.lanes:
            del self._lanes[lane][job]
            if not self._lanes[lane]:
                del self._lanes[lane], self._heads[lane]


def _put_groups_behind_their_retries(jobs: Sequence[QueuedBinding]) -> None:
    """A member that is refused again must not find the others bound."""
    firsts = {job.gang: job for job in jobs if job.gang and job.is_retry and not job.blockers}
    for job in jobs if firsts else ():
        if (first := firsts.get(job.gang)) and first is not job:
            first.followers.append(job)
            job.blockers += 1
