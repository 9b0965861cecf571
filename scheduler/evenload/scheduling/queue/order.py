"""Who goes first: for cutting a full bucket, for fitting, for preempting and for gathering room. Pure. Internal.

Priority comes first, then the pods that finish a group, and then those that have only one node. With the order
`soonest`, the rest go by class.
"""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterable
from enum import IntEnum, auto
from itertools import islice
from operator import attrgetter

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Shape
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue.entry import QueueEntry
from evenload.scheduling.queue.roster import Group, Roster
from evenload.scheduling.queue.sizes import Sizes
from evenload.scheduling.settings import Settings

Rank = tuple[float, ...]


class _Claim(IntEnum):
    FINISHES_GROUP = auto()
    HAS_ONE_NODE = auto()
    HAS_A_CHOICE = auto()


class _Class(IntEnum):
    OVERDUE = auto()  # by arrival. This is what keeps short jobs and claims of urgency from starving the others
    ENDLESS = auto()  # by arrival. Someone waits for a service at once
    URGENT = auto()  # by the time that it can spare
    OTHER = auto()  # least work first, which gives the least mean wait


class Order:
    """For the pods of one moment."""

    def __init__(self, settings: Settings, cluster: Cluster, ledger: ClusterLedger, roster: Roster, now: float) -> None:
        self._settings = settings
        self._cluster = cluster
        self._ledger = ledger
        self._roster = roster
        self._now = now
        self._sizes = Sizes(ledger)
        self._pinned: dict[Shape, bool] = {}
        self._part_bound: dict[Group, bool] = {}

    def first(self, entries: Iterable[QueueEntry], most: int | None = None) -> list[QueueEntry]:
        """Like pods go by arrival, so only those that may be among the first `most` need a rank."""
        alike: defaultdict[Hashable, list[QueueEntry]] = defaultdict(list)
        inherited = self._ledger.inherited
        for entry in entries:
            alike[entry.pod.uid if inherited and entry.pod.uid in inherited else entry.kind].append(entry)
        for run in alike.values():
            run.sort(key=attrgetter("arrived", "number"))
        return list(islice(heapq.merge(*alike.values(), key=self._rank), most))

    def is_pinned(self, entry: QueueEntry) -> bool:
        shape = entry.pod.shape.bare
        if shape not in self._pinned:
            self._pinned[shape] = rules.only_node(entry.pod, self._cluster) is not None
        return self._pinned[shape]

    def _rank(self, entry: QueueEntry) -> Rank:
        try:
            return -entry.pod.priority, self._claim(entry), *self._class(entry), entry.arrived, entry.number
        except Exception:  # the decision meets the same error, and reports it on the pod
            return -entry.pod.priority, _Claim.HAS_A_CHOICE, _Class.OVERDUE, 0.0, entry.arrived, entry.number

    def _claim(self, entry: QueueEntry) -> _Claim:
        if entry.pod.group and (group := self._roster.group_of(entry.pod)):
            if group not in self._part_bound:
                self._part_bound[group] = self._roster.count(group).is_part_bound
            if self._part_bound[group]:
                return _Claim.FINISHES_GROUP
        return _Claim.HAS_ONE_NODE if self.is_pinned(entry) else _Claim.HAS_A_CHOICE

    def _class(self, entry: QueueEntry) -> tuple[_Class, float]:
        if self._settings.order == "arrival" or self._now - entry.arrived >= self._settings.max_wait:
            return _Class.OVERDUE, 0.0
        if not entry.pod.traits.ends:
            return _Class.ENDLESS, 0.0
        expected, seconds, demand, _ = self._sizes.of(entry.pod)
        if entry.deadline is not None:
            spare = entry.deadline - self._now - (expected.idle_seconds if seconds is None else seconds)
            if spare >= 0:  # one that is lost must not make others miss too
                return _Class.URGENT, spare
        return _Class.OTHER, demand if expected.cycles is None else expected.cycles
