"""Room for a group that does not fit: by preemption, or gathered as other pods end so that none can starve it. Pure.

Room is gathered for all the pods that the group needs, and only from pods that can be expected to leave, never from
those of a group that is part bound. So no two groups wait for each other. Internal.
"""

import math
from collections.abc import Iterator, Sequence

from evenload import names
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.packing import pack
from evenload.placement.kinds import Kinds
from evenload.placement.pod import Pod
from evenload.placement.preemption.search import fits_without, make_room
from evenload.placement.preemption.terms import Grip, Terms
from evenload.scheduling.deciding.gangs import waits_for_the_rest
from evenload.scheduling.deciding.outcomes import Gather, Step
from evenload.scheduling.deciding.preempt import preempt
from evenload.scheduling.deciding.view import View
from evenload.scheduling.queue.needs import Wait
from evenload.scheduling.queue.roster import Group, Headcount
from evenload.scheduling.room.room import Reason

_BEGINS_AFTER = 0.2  # of maxWait
_SHORTEST_SECONDS = 1.0


def find_room_for_group(view: View, group: Group) -> Iterator[Step]:
    if (waits := waits_for_the_rest(view, group)) is not None:
        yield from waits
        return
    count = view.roster.count(group)
    entries = view.undecided(count.waiting)
    pods = [entry.pod for entry in entries]
    with view.trial_without_promises(pods):
        packed = pack(pods, count.needed, view.cluster)
        cause = "" if packed else _cause(pods, view.cluster)
    if packed:
        yield from _wait_for_load(view, group, pods, packed)
        return
    more = " more" if count.needed < count.size else ""
    attempt = preempt(view, entries, count.needed)
    message = f"its group {group.key} needs room for {count.needed}{more} of its pods at once{cause}{attempt.sentence}"
    if attempt.displace:
        yield attempt.displace
    elif not attempt.nominated:
        yield _Gatherer(view, group, count, pods).outcome()
        if view.room.kept_nodes(pods):
            message += " Room is being kept for the group as other pods end."
    yield from (Wait(pod, names.UNSCHEDULABLE, message, due_at=attempt.due_at) for pod in pods)


def _cause(pods: Sequence[Pod], cluster: Cluster) -> str:
    kinds = Kinds(pods, cluster, rules_only=True)
    for pod in {kinds.of(pod): pod for pod in reversed(pods)}.values():
        if not rules.order_selectors(pod) and not rules.feasible(pod, cluster).any():
            return f", and for {pod.name} {rules.summary(pod, cluster).removesuffix('.')}."
    return ", and they do not fit together."


def _wait_for_load(view: View, group: Group, pods: Sequence[Pod], packed: Sequence[tuple[Pod, int]]) -> Iterator[Step]:
    """The rules let the group go. Either the ceiling did not, or its own promises were in its way."""
    places = [(pod, node.name) for pod, slot in packed if (node := view.cluster.nodes[slot])]
    nodes = {pod.uid: node for pod, node in places}
    if (promised := view.room.kept_nodes(pods)) and promised != nodes:
        yield Gather(group, group.gathering, [pod for pod in pods if pod.uid not in nodes], places, reason=None)
        return
    message = f"waiting for CPU: the pods of its group {group.key} do not all have room below the ceiling"
    yield from (Wait(pod, names.WAITING_FOR_CAPACITY, message) for pod in pods)


class _Gatherer:
    """Begins, renews or ends the gathering for a complete group."""

    def __init__(self, view: View, group: Group, count: Headcount, pods: Sequence[Pod]) -> None:
        self._view = view
        self._group = group
        self._needed = count.needed
        self._pods = pods
        self._record = group.gathering._replace(is_part_bound=count.is_part_bound)
        self._patience = max(view.settings.max_wait, _SHORTEST_SECONDS)
        self._complete_at = sorted(entry.arrived for entry in count.waiting)[count.needed - 1]
        self._stalled: dict[Group, bool] = {group: True}
        self._terms = Terms(math.inf, grip=self._grip)

    def outcome(self) -> Gather:
        begins = self._complete_at + _BEGINS_AFTER * self._patience
        if self._view.now < begins and not self._record.is_part_bound:
            return self._nothing(due_at=begins)
        if self._still_serves():
            return Gather(self._group, self._record, due_at=self._lapses_at())
        return self._anew()

    def _nothing(self, due_at: float = math.inf) -> Gather:
        return Gather(self._group, self._record._replace(awaited=frozenset()), self._pods, due_at=due_at)

    def _lapses_at(self) -> float:
        """Each lapse doubles its patience, so that it outlasts even long jobs in the end."""
        return self._record.progress_at + self._patience * 2.0 ** min(self._record.lapses, 30)

    def _grip(self, pod: Pod) -> Grip:
        gang = self._view.roster.gang_of(pod)
        if gang is not None and gang not in self._stalled:
            self._stalled[gang] = self._view.roster.count(gang).needed > 0
        if pod.uid in self._record.given_up_on or (gang is not None and self._stalled[gang]):
            return Grip.STAYS
        # A service that came after the group may be one of a stream.
        return Grip.ALONE if pod.deleting or pod.traits.ends or pod.created >= self._complete_at else Grip.STAYS

    def _await(self, uids: frozenset[str]) -> None:
        if uids != self._record.awaited:
            self._record = self._record._replace(awaited=uids, progress_at=self._view.now)

    def _still_serves(self) -> bool:
        view, nodes = self._view, self._view.room.kept_nodes(self._pods)
        if len(nodes) < self._needed or not self._record.awaited:
            return False
        tenants = [other for node in set(nodes.values()) for other in view.cluster.tenants.on(node)]
        self._await(left := self._record.awaited & {other.uid for other in tenants})
        if view.now >= self._lapses_at():
            record = self._record
            self._record = record._replace(given_up_on=record.given_up_on | left, lapses=record.lapses + 1)
            return False
        gone = [other for other in tenants if other.uid in left and self._terms.grip_of(other) is not Grip.STAYS]
        with view.trial_without_promises(self._pods):
            return fits_without([pod for pod in self._pods if pod.uid in nodes], nodes, gone, view.cluster)

    def _anew(self) -> Gather:
        view, pods, rivals = self._view, self._pods, self._rivals()
        priority = min(pod.priority for pod in pods)
        if not self._record.is_part_bound and any(rival.priority >= priority for rival in rivals):
            return self._nothing()  # or a long queue of groups would keep the whole pool idle
        outranked = [rival for rival in rivals if rival.priority <= priority]
        with view.trial_without_promises([*pods, *outranked]):
            made = make_room(pods, self._needed, view.cluster, self._terms, view.now)
        if made is None:
            return self._nothing()
        tenants = (other for node in {choice.node for choice in made} for other in view.cluster.tenants.on(node))
        if any(map(view.roster.is_unsent_member, tenants)):
            return self._nothing(due_at=view.now)  # a promise made now would fail that pod's last check
        self._await(frozenset(victim.uid for choice in made for victim in choice.victims))
        chosen = {choice.pod.uid for choice in made}
        released = [*outranked, *(pod for pod in pods if pod.uid not in chosen)]
        promises = [(choice.pod, choice.node) for choice in made]
        return Gather(self._group, self._record, released, promises, due_at=self._lapses_at())

    def _rivals(self) -> list[Pod]:
        """The pods of the groups, not part bound, that gather room in this group's pools."""
        cluster, rivals = self._view.cluster, list[Pod]()
        pools = [rules.eligible(pod, cluster) for pod in {pod.shape.bare: pod for pod in self._pods}.values()]
        for other in self._view.roster.with_pending.values():
            if other is self._group or other.gathering.is_part_bound or not other.gathering.awaited:
                continue
            nodes = self._view.room.kept_nodes(other.pending.values(), Reason.GATHERING)
            if any(pool[cluster.slot[node]] for node in set(nodes.values()) & cluster.slot.keys() for pool in pools):
                rivals += map(other.pending.__getitem__, nodes)
        return rivals
