"""Room that is kept for another scheduler's pod, and gathers for it as other pods end. Pure. Internal.

It is kept for a pod that is nominated. It is also kept for one that can go to only one node, and for evenload's own
operator, if waiting can help: if the pod would fit once the jobs on that node have ended.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.index.containers import Groups, replace_entry
from evenload.placement.pod import Pod
from evenload.placement.preemption.search import fits_without
from evenload.placement.spec.node_constraints import ANY_NODE
from evenload.scheduling.room.room import Kept, Reason, Room

DAEMON_PRIORITY = 10**9  # the highest that a user can give: only critical pods may take a DaemonSet pod's room
_ABOVE_ALL = 2**31  # a priority
_KEPT_SECONDS = 300.0  # its scheduler may be absent. A DaemonSet's pod is waited for without end
_MOST_NODES_TRIED = 20  # for a pod that has a choice


@dataclass(slots=True)
class _Claim:
    pod: Pod
    ends: float
    node: str | None = None  # that it would get, whether or not room is kept there


class ForeignPods:
    def __init__(self, cluster: Cluster, room: Room) -> None:
        self._cluster = cluster
        self._room = room
        self._claims: dict[str, _Claim] = {}
        self._by_named_node: Groups[str | None, str, None] = Groups()
        self._by_node: Groups[str | None, str, None] = Groups()

    def __contains__(self, uid: str) -> bool:
        return uid in self._claims

    def put(self, pod: Pod, now: float) -> None:
        if not (pod.nominated_node or pod.shape.constraints.nodes.required != ANY_NODE or _is_evenloads_own(pod)):
            self.drop(pod.uid)
            return
        if is_daemon(pod):
            pod = replace(pod, priority=max(pod.priority, DAEMON_PRIORITY))
        claim = self._claims.setdefault(pod.uid, _Claim(pod, math.inf if is_daemon(pod) else now + _KEPT_SECONDS))
        self._by_named_node.discard(named_node(claim.pod), pod.uid)
        self._by_named_node.add(named_node(pod), pod.uid, None)
        claim.pod = pod
        self._settle(claim, now)

    def drop(self, uid: str) -> None:
        if claim := self._claims.pop(uid, None):
            self._by_named_node.discard(named_node(claim.pod), uid)
            self._by_node.discard(claim.node, uid)
            self._room.unhelped.pop(uid, None)
            self._room.release(uid)

    def node_changed(self, name: str, now: float) -> None:
        for uid in (*self._by_named_node.members(name), *self._by_named_node.members(None)):
            self._settle(self._claims[uid], now)

    def pods_changed(self, node: str, now: float) -> None:
        for uid in list(self._by_node.members(node)):
            self._settle(self._claims[uid], now)

    def expire(self, now: float) -> None:
        for uid, claim in self._claims.items():
            if claim.ends <= now and uid in self._room.kept:
                self._settle(claim, now)

    def _settle(self, claim: _Claim, now: float) -> None:
        pod = claim.pod
        nodes = [] if pod.nominated_node or now >= claim.ends else self._candidates(claim)
        kept_on = pod.nominated_node or next(
            (node for node in nodes if waiting_helps(pod, node, self._room, self._cluster)), None
        )
        self._by_node.discard(claim.node, pod.uid)
        claim.node = kept_on or next(iter(nodes), None)
        self._by_node.add(claim.node, pod.uid, None)
        replace_entry(
            self._room.unhelped, pod.uid, Kept(pod, nodes[0], Reason.FOREIGN) if nodes and not kept_on else None
        )
        if kept_on:
            self._room.keep(pod, kept_on, Reason.FOREIGN)
        else:
            self._room.release(pod.uid)

    def _candidates(self, claim: _Claim) -> list[str]:
        cluster, pod = self._cluster, as_its_scheduler_sees(claim.pod)
        if not _is_evenloads_own(pod):
            return list(filter(None, [rules.only_node(pod, cluster)]))
        slots = np.flatnonzero(rules.eligible(pod, cluster))
        shares = [left * cluster.table.per_unit(name) for name, left in rules.left_after(pod, cluster).items()]
        roomiest = slots[np.argsort(-np.min(shares, axis=0)[slots], kind="stable")[:_MOST_NODES_TRIED]]
        return [node.name for slot in roomiest.tolist() if (node := cluster.nodes[slot])]


def waiting_helps(pod: Pod, node: str, room: Room, cluster: Cluster, victims: Sequence[Pod] = ()) -> bool:
    pod = as_its_scheduler_sees(pod)
    if fits_without([pod], {pod.uid: node}, (), cluster):
        return True
    # One of ours that is not bound yet may still give way.
    going = [each for each in room.on(node) if each.traits.ends or each.deleting or not each.node_name]
    return fits_without([pod], {pod.uid: node}, [*going, *victims], cluster)


def as_its_scheduler_sees(pod: Pod) -> Pod:
    """That one knows nothing of the room that we keep, and may support what we do not."""
    shape, constraints = pod.shape, pod.shape.constraints
    if constraints.unsupported:
        shape = replace(shape, constraints=constraints._replace(unsupported=()))
    return replace(pod, priority=_ABOVE_ALL, shape=shape)


def is_daemon(pod: Pod) -> bool:
    return pod.owner is not None and pod.owner[0] == "DaemonSet"


def named_node(pod: Pod) -> str | None:
    """The node to which the pod is tied by name, so that no other need concern it."""
    match pod.shape.constraints.nodes.required:
        case (term,):
            return next(
                (min(values) for _, operator, values in term.name if operator == "In" and len(values) == 1), None
            )
    return None


def _is_evenloads_own(pod: Pod) -> bool:
    """A new operator may need the room of several of our pods, and would otherwise lose each to the next."""
    return pod.labels.get("app.kubernetes.io/name") == "evenload"
