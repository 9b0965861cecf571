"""The pods that could give up their room, by node and by priority. Internal.

Only their priorities are counted from the start. The rest is built when it is first asked for, so a cluster in which no
pod waits behind lower ones never pays for it.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from evenload.placement.index.containers import Groups
from evenload.placement.index.counts import Counts
from evenload.placement.index.node_table import Integers, NodeTable
from evenload.placement.pod import Pod


class Tier(NamedTuple):
    priority: int
    scheduler: str
    deleting: bool


class Tenants:
    def __init__(self, table: NodeTable, everyone: Callable[[], Iterable[tuple[Pod, str]]]) -> None:
        self.lowest_priority = math.inf
        self._everyone = everyone
        self._priorities: dict[int, int] = {}
        self._built = False
        self._by_node: Groups[str, str, Pod] = Groups()
        self._tiers: dict[Tier, int] = {}
        self._requested: Counts[tuple[Tier, str]] = Counts(table)

    def count(self, pod: Pod, node_name: str, sign: int) -> None:
        if pod.tenure.tied_to_node:
            return
        if total := self._priorities.get(pod.priority, 0) + sign:
            self._priorities[pod.priority] = total
            if pod.priority < self.lowest_priority:
                self.lowest_priority = pod.priority
        else:
            del self._priorities[pod.priority]
            self.lowest_priority = min(self._priorities, default=math.inf)
        if self._built:
            self._index(pod, node_name, sign)

    def renew(self, pod: Pod, node_name: str) -> None:
        """A newer copy of a pod that counts as the last did."""
        if self._built and not pod.tenure.tied_to_node:
            self._by_node.add(node_name, pod.uid, pod)

    def on(self, node_name: str) -> Collection[Pod]:
        self._build()
        return self._by_node.members(node_name).values()

    def tiers(self) -> Iterator[Tier]:
        """In the order in which their pods are best given up."""
        self._build()
        return iter(sorted(self._tiers, key=lambda tier: (not tier.deleting, tier)))

    def requested(self, tier: Tier, resource: str) -> Integers:
        return self._requested.by_slot((tier, resource))

    def _build(self) -> None:
        if not self._built:
            self._built = True
            for pod, node_name in self._everyone():
                if not pod.tenure.tied_to_node:
                    self._index(pod, node_name, 1)

    def _index(self, pod: Pod, node_name: str, sign: int) -> None:
        tier = Tier(pod.priority, pod.scheduler_name, pod.deleting)
        if total := self._tiers.get(tier, 0) + sign:
            self._tiers[tier] = total
        else:
            del self._tiers[tier]
        for resource, amount in pod.shape.demand.requests:
            self._requested.add((tier, resource), node_name, sign * amount)
        if sign > 0:
            self._by_node.add(node_name, pod.uid, pod)
        else:
            self._by_node.discard(node_name, pod.uid)
