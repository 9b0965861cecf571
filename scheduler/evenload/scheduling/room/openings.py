"""Nodes that are new or have lost a taint, and so may be about to get DaemonSets' pods. Pure. Internal.

Bindings that would leave such a node less than half of its room are delayed. No decision knows of this, so it never
causes a victim or an `Unschedulable`, and changes no winner.
"""

import math
from collections.abc import Collection, Iterable

from evenload.placement.node import Node
from evenload.placement.pod import Pod
from evenload.scheduling.room.foreign import DAEMON_PRIORITY, is_daemon

_QUIET_SECONDS = 3.0  # without a new DaemonSet pod. The controller makes 20 a second
_LONGEST_SECONDS = 30.0
_RESOURCES = ("cpu", "memory", "pods")


class Openings:
    def __init__(self) -> None:
        self.since: dict[str, float] = {}  # to read, by node
        self._last_daemon_pod = -math.inf

    def node_changed(self, old: Node | None, new: Node, now: float) -> None:
        if old is None or not set(old.taints) <= set(new.taints):
            self.since[new.name] = now

    def pod_appeared(self, pod: Pod, now: float) -> None:
        if is_daemon(pod):
            self._last_daemon_pod = now

    def expire(self, now: float) -> None:
        self.since = {
            name: since
            for name, since in self.since.items()
            if now < min(max(since, self._last_daemon_pod) + _QUIET_SECONDS, since + _LONGEST_SECONDS)
        }

    def delays(self, pod: Pod, node: Node, there: Collection[Pod]) -> bool:
        """`there` are the pods that the node would have, this one included."""
        if node.name not in self.since or pod.priority > DAEMON_PRIORITY or is_daemon(pod):
            return False
        asked = (name for name in _RESOURCES if pod.shape.demand.request(name))
        return any(2 * requested(there, name) > node.allocatable.get(name, 0) for name in asked)


def requested(pods: Iterable[Pod], resource: str) -> int:
    return sum(pod.shape.demand.request(resource) for pod in pods)
