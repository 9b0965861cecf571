"""Nodes on which pods keep failing as they start. Such a node looks idle, so it would get every retry. Pure. Internal.

A workload avoids a node where its own pods keep failing. The node is sick, for everyone, only once such a workload is
seen to run elsewhere, so one that fails everywhere condemns none.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from evenload.placement.pod import Pod

SETTLED_SECONDS = 10.0  # a pod that has run this long did not fail at its start
_FAILURES = 3
_REMEMBERED_SECONDS = 600.0
_FIRST_REST_SECONDS = 300.0
_LONGEST_REST_SECONDS = 3600.0
_MOST_AVOIDED = 2  # a workload that fails on more nodes than this, and runs on none, is at fault itself
_MOST_FAILURES_KEPT = 4096


@dataclass(slots=True)
class _Failure:
    node: str
    workload: Hashable
    at: float
    blames_node: bool = True  # until a later pod runs there


class SickNodes:
    def __init__(self) -> None:
        self.until: dict[str, float] = {}  # each sick node, and when it is tried again
        self.on_sick: Callable[[str, str], None] = lambda node, why: None
        self._failures: dict[str, _Failure] = {}  # by uid, oldest first
        self._failed_on: defaultdict[Hashable, Counter[str]] = defaultdict(Counter)
        self._ran_on: defaultdict[Hashable, set[str]] = defaultdict(set)  # since it first failed
        self._rests: dict[str, float] = {}
        self._marked_at: dict[str, float] = {}

    @property
    def in_doubt(self) -> bool:
        """Whether news of a pod that ran could change anything."""
        return bool(self._failures or self.until)

    def failed(self, pod: Pod, now: float) -> None:
        """It may be told of the same pod again."""
        if pod.node_name is None or pod.uid in self._failures:
            return
        self._failures[pod.uid] = _Failure(pod.node_name, _workload(pod), now)
        self._failed_on[_workload(pod)][pod.node_name] += 1
        if len(self._failures) > _MOST_FAILURES_KEPT:
            self._forget(next(iter(self._failures)))
        if self._ran_on.get(_workload(pod)):
            self._judge(pod.node_name, now)

    def ran(self, pod: Pod, now: float) -> None:
        """It says nothing of what has gone wrong on its node since it started."""
        node, workload = pod.node_name, _workload(pod)
        if node is None or not self.in_doubt:
            return
        began = min(filter(None, (pod.tenure.admitted, pod.started)), default=pod.created)
        if began >= self._marked_at.get(node, began):
            self._unmark(node)
        here = [failure for failure in self._failures.values() if failure.node == node]
        for failure in here:
            failure.blames_node &= failure.at > began
        predates = [failure.at > began for failure in here if failure.workload == workload]
        if workload in self._failed_on and node not in self._ran_on[workload] and not (predates and all(predates)):
            self._ran_on[workload].add(node)
            for other in self._failed_on[workload]:
                self._judge(other, now)

    def forget_node(self, node: str) -> None:
        self._unmark(node)
        for failure in self._failures.values():
            failure.blames_node &= failure.node != node

    def failed_on(self, pod: Pod) -> frozenset[str]:
        """The nodes that this pod should use last."""
        if not self._failures or (workload := _workload(pod)) not in self._failed_on:
            return frozenset()
        ran_on = self._ran_on.get(workload, set())
        nodes = {node for node, count in self._failed_on[workload].items() if count >= _FAILURES} - ran_on
        return frozenset(nodes if ran_on or len(nodes) <= _MOST_AVOIDED else ())

    def expire(self, now: float) -> None:
        for node in [node for node, until in self.until.items() if until <= now]:
            del self.until[node]
            for uid in [uid for uid, failure in self._failures.items() if failure.node == node]:
                self._forget(uid)
        while self._failures and now - self._failures[uid := next(iter(self._failures))].at > _REMEMBERED_SECONDS:
            self._forget(uid)

    def _unmark(self, node: str) -> None:
        for by_node in (self.until, self._rests, self._marked_at):
            by_node.pop(node, None)

    def _judge(self, node: str, now: float) -> None:
        if node in self.until:
            return
        count = sum(
            failure.node == node and failure.blames_node and self._runs_elsewhere(failure.workload)
            for failure in self._failures.values()
        )
        if count >= _FAILURES:
            rest = min(2 * self._rests[node], _LONGEST_REST_SECONDS) if node in self._rests else _FIRST_REST_SECONDS
            self._rests[node], self._marked_at[node], self.until[node] = rest, now, now + rest
            why = f"{count} pods have failed here as they started, while pods like them run on other nodes"
            self.on_sick(node, f"{why}. evenload uses this node last, and tries it again in {rest / 60:.0f} minutes")

    def _runs_elsewhere(self, workload: Hashable) -> bool:
        """And reliably: one that both fails and runs on the same node is flaky, and its failures say nothing."""
        ran_on = self._ran_on.get(workload)
        return bool(ran_on and ran_on.isdisjoint(self._failed_on[workload]))

    def _forget(self, uid: str) -> None:
        failure = self._failures.pop(uid)
        self._failed_on[failure.workload] -= Counter([failure.node])
        if not self._failed_on[failure.workload]:
            del self._failed_on[failure.workload]
            self._ran_on.pop(failure.workload, None)


def _workload(pod: Pod) -> Hashable:
    return pod.namespace, pod.traits.kin[-1] if pod.traits.kin else pod.owner or pod.uid
