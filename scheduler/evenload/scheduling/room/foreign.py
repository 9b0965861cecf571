"""Room that is kept for another scheduler's pod that is nominated, or can go to only one node. Pure. Internal."""

import math
from dataclasses import replace
from typing import NamedTuple

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.index.containers import Groups
from evenload.placement.pod import Pod
from evenload.scheduling.room.room import Reason, Room

DAEMON_PRIORITY = 10**9  # the highest that a user can give: only critical pods may take a DaemonSet pod's room
# Its scheduler may be absent, or it may never fit. A DaemonSet's pod is waited for without end.
_PINNED_SECONDS = 300.0


class _Claim(NamedTuple):
    pod: Pod
    ends: float


class ForeignPods:
    def __init__(self, cluster: Cluster, room: Room) -> None:
        self._cluster = cluster
        self._room = room
        self._claims: dict[str, _Claim] = {}
        self._by_named_node: Groups[str | None, str, None] = Groups()

    def __contains__(self, uid: str) -> bool:
        return uid in self._claims

    def put(self, pod: Pod, now: float) -> None:
        old = self._claims.get(pod.uid)
        if old is not None:
            self._by_named_node.discard(_named_node(old.pod), pod.uid)
        if is_daemon(pod):
            pod = replace(pod, priority=max(pod.priority, DAEMON_PRIORITY))
        ends = math.inf if is_daemon(pod) else old.ends if old else now + _PINNED_SECONDS
        claim = self._claims[pod.uid] = _Claim(pod, ends)
        self._by_named_node.add(_named_node(pod), pod.uid, None)
        self._settle(claim, now)

    def drop(self, uid: str) -> None:
        if claim := self._claims.pop(uid, None):
            self._by_named_node.discard(_named_node(claim.pod), uid)
            self._room.release(uid)

    def node_changed(self, name: str, now: float) -> None:
        for uid in (*self._by_named_node.members(name), *self._by_named_node.members(None)):
            self._settle(self._claims[uid], now)

    def expire(self, now: float) -> None:
        for uid, claim in self._claims.items():
            if claim.ends <= now and uid in self._room.kept:
                self._settle(claim, now)

    def _settle(self, claim: _Claim, now: float) -> None:
        pod = claim.pod
        if node := pod.nominated_node or (now < claim.ends and rules.only_node(pod, self._cluster)):
            self._room.keep(pod, node, Reason.FOREIGN)
        else:
            self._room.release(pod.uid)


def is_daemon(pod: Pod) -> bool:
    return pod.owner is not None and pod.owner[0] == "DaemonSet"


def _named_node(pod: Pod) -> str | None:
    """A node that the pod names, so that changes to others need not concern it."""
    match pod.shape.constraints.nodes.required:
        case (term,):
            names = (min(values) for _, operator, values in term.name if operator == "In")
            return pod.nominated_node or next(names, None)
    return pod.nominated_node
