"""Nodes that may be about to get DaemonSets' pods which do not exist yet. Pure. Internal.

A node that is new or has lost a taint leaves half of its room to them. One whose DaemonSet pod was deleted leaves that
pod's room to its replacement. Bindings that would take such room are only delayed. No decision knows of this, so it
never causes a victim or an `Unschedulable`, and changes no winner.
"""

import math
from collections.abc import Collection, Iterable

from evenload.placement.index.containers import Groups
from evenload.placement.node import Node
from evenload.placement.pod import Pod
from evenload.scheduling.room.foreign import DAEMON_PRIORITY, is_daemon, named_node
from evenload.scheduling.room.rivals import requests

_QUIET_SECONDS = 3.0  # without a new DaemonSet pod. The controller makes 20 a second
_LONGEST_SECONDS = 30.0
_HALVED = ("cpu", "memory", "pods")


class Openings:
    def __init__(self) -> None:
        self._opened_at: dict[str, float] = {}  # by node
        self._replaced: Groups[str, object, tuple[Pod, float]] = Groups()  # by node and DaemonSet, with when it went
        self._last_daemon_pod = -math.inf

    def __bool__(self) -> bool:
        return bool(self._opened_at or self._replaced)

    def node_changed(self, old: Node | None, new: Node, now: float) -> None:
        if old is None or not set(old.taints) <= set(new.taints):
            self._opened_at[new.name] = now

    def pod_appeared(self, pod: Pod, now: float) -> None:
        if is_daemon(pod):
            self._last_daemon_pod = now
            self._replaced.discard(named_node(pod) or "", (pod.namespace, pod.owner))

    def pod_went(self, pod: Pod, node: str, now: float) -> None:
        if is_daemon(pod):
            self._replaced.add(node, (pod.namespace, pod.owner), (pod, now))

    def expire(self, now: float) -> None:
        def is_over(since: float) -> bool:
            return now >= min(max(since, self._last_daemon_pod) + _QUIET_SECONDS, since + _LONGEST_SECONDS)

        self._opened_at = {name: since for name, since in self._opened_at.items() if not is_over(since)}
        for node, went in list(self._replaced.items()):
            for daemon_set in [each for each, (_, since) in went.items() if is_over(since)]:
                self._replaced.discard(node, daemon_set)

    def delays(self, ours: Collection[Pod], node: Node, others: Iterable[Pod]) -> bool:
        """Whether `ours` must wait before they join the `others` on the node."""
        expected = requests(pod for pod, _ in self._replaced.members(node.name).values())
        if node.name in self._opened_at:
            expected.update({name: node.allocatable.get(name, 0) // 2 for name in _HALVED})
        if not expected or all(pod.priority > DAEMON_PRIORITY or is_daemon(pod) for pod in ours):
            return False
        own, taken = requests(ours), requests(others)
        return any(own[name] + taken[name] + expected[name] > node.allocatable.get(name, 0) for name in own)
