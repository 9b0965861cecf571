"""Room that is gathered for a group as other pods end, so that small pods cannot starve it. Pure. Internal.

A hold is for all the pods that the group needs, and counts only on pods that can be expected to leave, never on those
of a group that is part bound. So no two holds wait for each other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.preemption.search import fits_without, make_room
from evenload.placement.preemption.terms import Grip, Terms
from evenload.placement.spec.membership import GroupKey
from evenload.scheduling.groups.roster import Group, Headcount, Roster
from evenload.scheduling.nominations import Nominations

_BEGINS_AFTER = 0.2  # of maxWait
_SHORTEST_SECONDS = 1.0


@dataclass(slots=True)
class _Record:
    group: Group
    is_part_bound: bool = False
    awaited: set[str] = field(default_factory=set)  # the pods whose end it waits for
    progress_at: float = 0.0
    lapses: int = 0
    given_up_on: set[str] = field(default_factory=set)


class Holds:
    def __init__(self, cluster: Cluster, roster: Roster, nominations: Nominations, max_wait: float) -> None:
        self._cluster = cluster
        self._roster = roster
        self._nominations = nominations
        self._max_wait = max(max_wait, _SHORTEST_SECONDS)
        self._records: dict[GroupKey, _Record] = {}

    def keep(self, group: Group, count: Headcount, pods: Sequence[Pod], now: float) -> bool:
        """Make, renew or end the hold of a complete group that does not fit. True if it has one."""
        complete_at = sorted(entry.arrived for entry in count.waiting)[count.needed - 1]
        begins = complete_at + _BEGINS_AFTER * self._max_wait
        if now < begins and not count.is_part_bound:
            group.due = min(group.due, begins)
            self._nominations.end_all(pods)
            return False
        record = self._records.get(group.key)
        if record is None or record.group is not group:
            record = self._records[group.key] = _Record(group)
        record.is_part_bound = count.is_part_bound
        terms = self._terms(record, complete_at)
        if not (self._still_serves(record, count, pods, terms, now) or self._make(record, count, pods, terms, now)):
            self._nominations.end_all(pods)
            record.awaited.clear()
            return False
        group.due = min(group.due, self._lapses_at(record))
        return True

    def forget_finished(self) -> None:
        self._records = {key: record for key, record in self._records.items() if record.group.pending}

    def _lapses_at(self, record: _Record) -> float:
        """Each lapse doubles its patience, so that it outlasts even long jobs in the end."""
        return record.progress_at + self._max_wait * 2.0 ** min(record.lapses, 30)

    def _terms(self, record: _Record, complete_at: float) -> Terms:
        stalled: dict[Group, bool] = {record.group: True}

        def hold(pod: Pod) -> Grip:
            gang = self._roster.gang_of(pod)
            if gang is not None and gang not in stalled:
                stalled[gang] = self._roster.count(gang).needed > 0
            if pod.uid in record.given_up_on or (gang is not None and stalled[gang]):
                return Grip.STAYS
            # A service that came after the group may be one of a stream.
            return Grip.ALONE if pod.deleting or pod.traits.ends or pod.created >= complete_at else Grip.STAYS

        return Terms(math.inf, grip=hold)

    def _still_serves(self, record: _Record, count: Headcount, pods: Sequence[Pod], terms: Terms, now: float) -> bool:
        nodes = self._nominations.nodes(pods)
        if len(nodes) < count.needed or not record.awaited:
            return False
        tenants = [other for node in set(nodes.values()) for other in self._cluster.tenants.on(node)]
        left = record.awaited & {other.uid for other in tenants}
        if left != record.awaited:
            record.awaited, record.progress_at = left, now
        elif now >= self._lapses_at(record):
            record.given_up_on |= left
            record.lapses += 1
            return False
        gone = [other for other in tenants if other.uid in left and terms.grip_of(other) is not Grip.STAYS]
        with self._nominations.suspended(pods):
            return fits_without([pod for pod in pods if pod.uid in nodes], nodes, gone, self._cluster)

    def _make(self, record: _Record, count: Headcount, pods: Sequence[Pod], terms: Terms, now: float) -> bool:
        rivals = self._rivals(record, pods)
        priority = min(pod.priority for pod in pods)
        if not record.is_part_bound and any(rival.priority >= priority for rival in rivals):
            return False  # or a long queue of groups would keep the whole pool idle
        outranked = [rival for rival in rivals if rival.priority <= priority]
        with self._nominations.suspended([*pods, *outranked]):
            made = make_room(pods, count.needed, self._cluster, terms, now)
        if made is None:
            return False
        tenants = (other for node in {choice.node for choice in made} for other in self._cluster.tenants.on(node))
        if any(map(self._roster.is_unsent_member, tenants)):
            record.group.due = now  # a promise made now would fail that pod's last check
            return False
        chosen = {choice.pod.uid for choice in made}
        self._nominations.end_all([*outranked, *(pod for pod in pods if pod.uid not in chosen)])
        for choice in made:
            self._nominations.give(choice.pod, choice.node, public=False)
        awaited = {victim.uid for choice in made for victim in choice.victims}
        if awaited != record.awaited:
            record.awaited, record.progress_at = awaited, now
        return True

    def _rivals(self, record: _Record, pods: Sequence[Pod]) -> list[Pod]:
        """The pods of the groups, not part bound, that have a hold in this group's pools."""
        cluster, rivals = self._cluster, []
        pools = [rules.eligible(pod, cluster) for pod in {pod.shape.bare: pod for pod in pods}.values()]
        for other in self._records.values():
            if other is record or other.is_part_bound or not other.awaited:
                continue
            holders = [pod for pod in other.group.pending.values() if not self._nominations.is_public(pod.uid)]
            nodes = self._nominations.nodes(holders)
            if any(pool[cluster.slot[node]] for node in set(nodes.values()) & cluster.slot.keys() for pool in pools):
                rivals += [pod for pod in holders if pod.uid in nodes]
        return rivals
