"""Room that is kept for pods that another scheduler will bind, or that do not exist yet. Pure. Internal.

Schedulers share no reservations, and the kubelet fails the pod that comes second. So room is kept for a pod that is
nominated, for one that can go to only one node, and for the DaemonSet pods that a newly usable node is about to get.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.node import Node
from evenload.placement.pod import Pod, parse_pod
from evenload.placement.spec.node_constraints import ANY_NODE

# Its scheduler may be absent, or it may never fit. A DaemonSet's pod is waited for without end.
_PINNED_SECONDS = 300.0
# A new node keeps half of its room until no DaemonSet pod has appeared for a moment. The controller makes 20 a second.
_QUIET_SECONDS = 3.0
_LONGEST_OPENING_SECONDS = 30.0
_SHARED_RESOURCES = ("cpu", "memory", "pods")
_DAEMON_PRIORITY = 10**9  # the highest that a user can give: only critical pods may take a DaemonSet pod's room
_PLACEHOLDER = parse_pod({"metadata": {"name": "placeholder"}, "spec": {"priority": _DAEMON_PRIORITY}})


def only_node(pod: Pod, cluster: Cluster) -> str | None:
    """The node of a pod whose selector or affinity leaves it just one."""
    if pod.shape.constraints.nodes.required == ANY_NODE or pod.shape.constraints.gates:
        return None
    slots = np.flatnonzero(rules.eligible(pod, cluster))
    node = cluster.nodes[slots[0]] if len(slots) == 1 else None
    return node.name if node else None


def opens_up(old: Node | None, new: Node) -> bool:
    """Whether the change may bring DaemonSet pods to the node."""
    return old is None or old.labels != new.labels or not set(old.taints) <= set(new.taints)


@dataclass(slots=True)
class _Claim:
    pod: Pod
    ends: float
    node: str | None = None


class KeptRoom:
    def __init__(self, cluster: Cluster, on_change: Callable[[Pod], None]) -> None:
        """`on_change` is told of each pod whose room is taken, moved or freed."""
        self._cluster = cluster
        self._on_change = on_change
        self._claims: dict[str, _Claim] = {}
        self._by_named_node: defaultdict[str | None, set[str]] = defaultdict(set)
        self._opened: dict[str, float] = {}  # when each node began to keep room for DaemonSet pods
        self._last_daemon_pod = -math.inf

    def put(self, pod: Pod, now: float) -> None:
        """Another scheduler's unbound pod, new or changed."""
        old = self._claims.get(pod.uid)
        if old is None:
            self.pod_appeared(pod, now)
        self.drop(pod.uid)
        if _is_daemon(pod):
            pod = replace(pod, priority=max(pod.priority, _DAEMON_PRIORITY))
        ends = math.inf if _is_daemon(pod) else old.ends if old else now + _PINNED_SECONDS
        claim = self._claims[pod.uid] = _Claim(pod, ends)
        self._by_named_node[_named_node(pod)].add(pod.uid)
        self._settle(claim, now)

    def drop(self, uid: str) -> None:
        if claim := self._claims.pop(uid, None):
            named = _named_node(claim.pod)
            self._by_named_node[named].remove(uid)
            if not self._by_named_node[named]:
                del self._by_named_node[named]
            self._keep(claim, None)

    def pod_appeared(self, pod: Pod, now: float) -> None:
        if _is_daemon(pod):
            self._last_daemon_pod = now

    def node_changed(self, name: str, now: float) -> None:
        for uid in (*self._by_named_node.get(name, ()), *self._by_named_node.get(None, ())):
            self._settle(self._claims[uid], now)

    def node_opened(self, node: Node, now: float) -> None:
        half = tuple((name, node.allocatable.get(name, 0) // 2) for name in _SHARED_RESOURCES)
        shape = replace(_PLACEHOLDER.shape, demand=_PLACEHOLDER.shape.demand._replace(requests=half))
        self._opened[node.name] = now
        self._cluster.nominate(replace(_PLACEHOLDER, uid=_placeholder_uid(node.name), shape=shape), node.name)
        self._on_change(_PLACEHOLDER)

    def expire(self, now: float) -> None:
        for claim in self._claims.values():
            if claim.node is not None and claim.ends <= now:
                self._settle(claim, now)
        for name, since in list(self._opened.items()):
            if now >= min(max(since, self._last_daemon_pod) + _QUIET_SECONDS, since + _LONGEST_OPENING_SECONDS):
                del self._opened[name]
                self._cluster.remove_pod(_placeholder_uid(name))
                self._on_change(_PLACEHOLDER)

    def _settle(self, claim: _Claim, now: float) -> None:
        pinned = None if claim.pod.nominated_node or claim.ends <= now else only_node(claim.pod, self._cluster)
        self._keep(claim, claim.pod.nominated_node or pinned)

    def _keep(self, claim: _Claim, node: str | None) -> None:
        if node != claim.node:
            claim.node = node
            if node is None:
                self._cluster.remove_pod(claim.pod.uid)
            else:
                self._cluster.nominate(claim.pod, node)
            self._on_change(claim.pod)


def _is_daemon(pod: Pod) -> bool:
    return pod.owner is not None and pod.owner[0] == "DaemonSet"


def _named_node(pod: Pod) -> str | None:
    """A node that the pod names, so that changes to others need not concern it."""
    match pod.shape.constraints.nodes.required:
        case (term,):
            names = (min(values) for _, operator, values in term.name if operator == "In")
            return pod.nominated_node or next(names, None)
    return pod.nominated_node


def _placeholder_uid(node: str) -> str:
    return f"room for DaemonSets on {node}"
