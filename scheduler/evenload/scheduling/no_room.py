"""What becomes of the pods that a decision found no room for, once the others have their places. Internal."""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

from evenload import names
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.packing import pack
from evenload.placement.kinds import Kinds
from evenload.placement.pod import Pod
from evenload.placement.preemption.known import KnownChoices
from evenload.scheduling.groups.gangs import Gangs
from evenload.scheduling.groups.holds import Holds
from evenload.scheduling.groups.roster import Group
from evenload.scheduling.holding import Holding
from evenload.scheduling.nominations import Nominations
from evenload.scheduling.preemption.preemptor import Outcome, Preemptor
from evenload.scheduling.queue.pending import PendingPods, QueueEntry
from evenload.scheduling.queue.prospects import MOST_NOMINATIONS

_HELD_AT_ONCE = 100  # pods, before the loop gets a turn


@dataclass(slots=True)
class NoRoom:
    cluster: Cluster
    pending: PendingPods
    nominations: Nominations
    gangs: Gangs
    holds: Holds
    preemptor: Preemptor
    holding: Holding
    clock: Callable[[], float]
    _put_off: dict[str, str] = field(default_factory=dict)  # each pod's message
    _held: int = 0
    _yet_to_hold: list[tuple[Pod, str, str, bool]] = field(default_factory=list)
    _changes_seen: int = 0

    def begin(self) -> None:
        self._put_off, self._held, self._yet_to_hold = {}, 0, []
        self._changes_seen = self.pending.changes

    def hold(self, pod: Pod, reason: str, message: str, by_load: bool = False) -> None:
        """The planner's. A pod for which more may be done stays `DECIDING` until `settle`."""
        is_special = pod.priority > self.cluster.tenants.lowest_priority or pod.uid in self.nominations.by_uid
        if (is_special or pod.group) and reason == names.UNSCHEDULABLE and not by_load:
            self._put_off[pod.uid] = message
        else:
            self._hold_soon(pod, reason, message, by_load)

    async def hold_the_rest(self) -> None:
        """Those beyond the first few of a decision, which have stayed `DECIDING` so as not to block the loop."""
        if not self._yet_to_hold:
            return
        verdicts, self._yet_to_hold = self._yet_to_hold, []
        for first in range(0, len(verdicts), _HELD_AT_ONCE):
            await asyncio.sleep(0)
            for verdict in verdicts[first : first + _HELD_AT_ONCE]:
                if self.pending.is_taken(verdict[0]):
                    self.holding.hold(*verdict)
        # The verdicts may be older than the last change.
        if self.pending.changes != self._changes_seen:
            self.pending.cluster_changed()
        self.pending.pod_added()

    def _hold_soon(self, pod: Pod, reason: str, message: str, by_load: bool = False) -> None:
        self._held += 1
        if self._held <= _HELD_AT_ONCE or pod.group or pod.uid in self.nominations.by_uid:
            self.holding.hold(pod, reason, message, by_load)
        else:
            self._yet_to_hold.append((pod, reason, message, by_load))

    def settle(self, entries: Sequence[QueueEntry]) -> None:
        """The entries come by rank. Any that is left `DECIDING` is to be queued again."""
        put_off, self._put_off = self._put_off, {}
        if not (put_off or self.gangs.roster.with_pending):
            return
        changes = self.pending.changes
        self._settle_each(entries, put_off)
        if self.pending.changes != changes:
            self.pending.cluster_changed()  # for the pods that were parked after that change

    def _settle_each(self, entries: Sequence[QueueEntry], put_off: dict[str, str]) -> None:
        limit = len(self.nominations.by_uid) + MOST_NOMINATIONS
        hopeless: dict[Hashable, Outcome] = {}
        fits: dict[Hashable, bool] = {}
        together: dict[Group, bool] = {}
        latest: dict[Hashable, KnownChoices] = {}  # for at most one kind, since any other outdates them
        kinds = Kinds((entry.pod for entry in entries), self.cluster, rules_only=True)
        for entry in entries:
            pod = entry.pod
            if not self.pending.is_taken(pod) or len(self.nominations.by_uid) >= limit:
                continue
            if (group := self.gangs.roster.gang_of(pod)) and group not in together:
                together[group], latest = self._settle_group(group), {}
            if pod.uid not in put_off or (group and together[group]):
                continue
            kind = kinds.of(pod), pod.tenure.preempts, pod.group, self.cluster.promised_node(pod.uid)
            if kind not in fits:  # the cluster may have changed since the planner looked
                fits[kind] = bool(rules.feasible(pod, self.cluster).any())
            if not fits[kind]:
                is_plain = pod.group is None and pod.uid not in self.nominations.by_uid
                latest = {kind: latest.get(kind) or KnownChoices()} if is_plain else {}
                outcome = hopeless.get(kind) or self.preemptor.make_room([entry], 1, latest.get(kind))
                if outcome.hopeless and pod.uid not in self.nominations.by_uid:
                    hopeless[kind] = outcome
                if not outcome.nominated:
                    self.nominations.end(pod.uid)
                self._hold_soon(pod, names.UNSCHEDULABLE, put_off[pod.uid] + outcome.sentence)

    def _settle_group(self, group: Group) -> bool:
        """False if the group has all that it needs, so that its other pods go one by one."""
        count = self.gangs.roster.count(group)
        if count.needed <= 0:
            return False
        if self.gangs.wait_for_the_rest(group, count):
            return True
        entries = [entry for entry in count.waiting if self.pending.is_taken(entry.pod)]
        pods = [entry.pod for entry in entries]
        with self.nominations.suspended(pods):
            packed = pack(pods, count.needed, self.cluster)
            cause = "" if packed else self._cause(pods)
        if packed:
            self._wait_for_load(group, pods, packed)
            return True
        more = " more" if count.needed < count.size else ""
        message = f"its group {group.key} needs room for {count.needed}{more} of its pods at once{cause}"
        outcome = self.preemptor.make_room(entries, count.needed)
        message += outcome.sentence
        if not outcome.nominated and self.holds.keep(group, count, pods, self.clock()):
            message += " Room is being kept for the group as other pods end."
        for pod in pods:
            self.holding.hold(pod, names.UNSCHEDULABLE, message)
        return True

    def _cause(self, pods: Sequence[Pod]) -> str:
        kinds = Kinds(pods, self.cluster, rules_only=True)
        for pod in {kinds.of(pod): pod for pod in reversed(pods)}.values():
            if not rules.order_selectors(pod) and not rules.feasible(pod, self.cluster).any():
                return f", and for {pod.name} {rules.summary(pod, self.cluster).removesuffix('.')}."
        return ", and they do not fit together."

    def _wait_for_load(self, group: Group, pods: Sequence[Pod], packed: Sequence[tuple[Pod, int]]) -> None:
        """The rules let the group go. Either the ceiling did not, or its own promises were in its way."""
        nodes = {pod.uid: node.name for pod, slot in packed if (node := self.cluster.nodes[slot])}
        if (promised := self.nominations.nodes(pods)) and promised != nodes:
            self.nominations.end_all(pod for pod in pods if pod.uid not in nodes)
            for pod, _ in packed:
                self.nominations.give(pod, nodes[pod.uid])
            return
        message = f"waiting for CPU: the pods of its group {group.key} do not all have room below the ceiling"
        for pod in pods:
            self.holding.hold(pod, names.WAITING_FOR_CAPACITY, message)
