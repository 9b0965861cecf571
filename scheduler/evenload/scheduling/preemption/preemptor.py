"""Whether pods that fit nowhere preempt, keep their nomination, or only wait. Internal."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from evenload import names
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.preemption.known import KnownChoices
from evenload.placement.preemption.search import fits_without, make_room
from evenload.placement.preemption.terms import Grip, Terms
from evenload.placement.preemption.victims import Choice
from evenload.scheduling.groups.roster import Roster
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.nominations import Nominations
from evenload.scheduling.preemption.advice import Advice
from evenload.scheduling.preemption.removals import Preemption, Removals
from evenload.scheduling.queue.pending import PendingPods, QueueEntry
from evenload.scheduling.queue.states import UNSENT, WITHOUT_ROOM, State
from evenload.scheduling.settings import Settings
from evenload.text import span

# Other schedulers ignore our nominations, and may fill the room again and again with the victims' replacements.
MOST_PREEMPTIONS = 3
PAUSE_SECONDS = 600.0  # before each one beyond those
_STUCK_SECONDS = 60.0  # a pod that outstays its grace period by this much is not waited for


class Outcome(NamedTuple):
    nominated: bool
    sentence: str = ""  # to follow the pods' message
    hopeless: bool = False  # for any pods of the same shapes


_NOTHING = Outcome(nominated=False)
_NOMINATED = Outcome(nominated=True, sentence=" It is nominated, and waits for pods of lower priority to leave.")


@dataclass(slots=True)
class Preemptor:
    settings: Settings
    cluster: Cluster
    ledger: ClusterLedger
    pending: PendingPods
    roster: Roster
    nominations: Nominations
    removals: Removals
    recall: Callable[[str], None]
    hold: Callable[[Pod, str, str], None]
    wake: Callable[[], None]
    clock: Callable[[], float]
    _advice: Advice = field(init=False)

    def __post_init__(self) -> None:
        self._advice = Advice(self.cluster, self.settings.preemption, self._terms)

    def may_concern(self, pod: Pod) -> bool:
        return pod.priority > self.cluster.tenants.lowest_priority and pod.tenure.preempts

    def make_room(self, entries: Sequence[QueueEntry], needed: int, known: KnownChoices | None = None) -> Outcome:
        """For `needed` of the pods together. `known` is only for a lone pod."""
        pods, now = [entry.pod for entry in entries], self.clock()
        if not all(map(self.may_concern, pods)):
            return _NOTHING
        if self.removals.allowed and self._nomination_serves(pods, needed):
            return _NOMINATED
        if self._may_count_on_unbound(pods):
            return _NOTHING  # they are tried again when that pod is bound or gives up its room
        with self.nominations.suspended(pods):
            made = None
            if self.removals.allowed:
                made = make_room(pods, needed, self.cluster, self._terms_for(pods), now, known)
            if made is None:
                return Outcome(False, self._advice.sentence(pods, needed, now), hopeless=True)
        count = max(entry.preemptions for entry in entries)
        rested = all(now >= entry.preempted_at + PAUSE_SECONDS for entry in entries if entry.preemptions)
        if count >= MOST_PREEMPTIONS and not rested and any(choice.victims for choice in made):
            return Outcome(
                False,
                f" Pods were preempted for it {count} times, and others took the room, "
                f"so it preempts at most once in {span(PAUSE_SECONDS)}.",
            )
        if known is not None:
            known.taken(made[0], self.cluster)
        self._act(entries, made)
        return _NOMINATED

    def preview(self, pods: Sequence[Pod], needed: int, setting: str) -> list[Choice]:
        """What that setting would do for the pods. Nothing is changed."""
        if not all(map(self.may_concern, pods)):
            return []
        terms = self._terms(min(pod.priority for pod in pods), setting, pods[0])
        return make_room(pods, needed, self.cluster, terms, self.clock()) or []

    def _act(self, entries: Sequence[QueueEntry], made: list[Choice]) -> None:
        pods, chosen = [entry.pod for entry in entries], {choice.pod.uid for choice in made}
        self.nominations.end_all(pod for pod in pods if pod.uid not in chosen)
        for index, choice in enumerate(made):
            self.nominations.give(choice.pod, choice.node, public=True)
            unsent = [victim for victim in choice.victims if self.pending.states.of(victim.uid) in UNSENT]
            for other in (*choice.recalled, *unsent):
                self.recall(other.uid)
            made[index] = choice._replace(
                victims=tuple(pod for pod in choice.victims if pod.uid in self.ledger.charges)
            )
        self.wake()  # lower nominees of these nodes must look elsewhere
        if any(choice.victims for choice in made):
            for entry in entries:
                entry.preemptions += 1
                entry.preempted_at = self.clock()
            self.removals.start(
                Preemption(made, partial(self._is_worthwhile, made), partial(self._fell_short, entries))
            )

    def _is_worthwhile(self, made: Sequence[Choice]) -> bool:
        """Whether the pods still wait as they did, and will fit."""
        nodes = {choice.pod.uid: choice.node for choice in made}
        if any(self.pending.states.of(uid) not in WITHOUT_ROOM for uid in nodes):
            return False
        pods = [self.pending.entries[uid].pod for uid in nodes]
        if self._may_count_on_unbound(pods):
            return False
        gang = self.roster.gang_of(pods[0])
        needed = max(self.roster.count(gang).needed, 1) if gang else 1
        return self.nominations.nodes(pods) == nodes and self._nomination_serves(pods, needed)

    def _may_count_on_unbound(self, pods: Sequence[Pod]) -> bool:
        """Nobody dies for an affinity that is met only by a pod whose binding may yet fail."""
        selectors = {pod.shape.constraints.peers.companions for pod in pods} - {None}
        uids = (uid for state in (*UNSENT, State.BINDING) for uid in self.pending.states.pods(state))
        unbound = (self.ledger.charges[uid].pod for uid in uids) if selectors else ()
        return any(selector and selector.matches(other, self.cluster) for other in unbound for selector in selectors)

    def _fell_short(self, entries: Sequence[QueueEntry], any_deleted: bool, problem: str | None) -> None:
        for entry in entries:
            entry.preemptions -= not any_deleted
            uid = entry.pod.uid
            if problem is not None and self.pending.states.of(uid) in WITHOUT_ROOM:
                if not any_deleted:
                    self.nominations.end(uid)
                self.hold(entry.pod, names.SCHEDULER_ERROR, problem)
        self.wake()

    def _nomination_serves(self, pods: Sequence[Pod], needed: int) -> bool:
        nodes = self.nominations.nodes(pod for pod in pods if self.nominations.is_public(pod.uid))
        if len(nodes) < needed:
            return False
        terms = self._terms_for(pods)
        tenants = (other for node in set(nodes.values()) for other in self.cluster.tenants.on(node))
        leaving = [other for other in tenants if terms.grip_of(other) is Grip.LEAVING]
        with self.nominations.suspended(pods):
            return fits_without([pod for pod in pods if pod.uid in nodes], nodes, leaving, self.cluster)

    def _terms_for(self, pods: Sequence[Pod]) -> Terms:
        return self._terms(min(pod.priority for pod in pods), self.settings.preemption, pods[0])

    def _terms(self, below: int, setting: str, preemptor: Pod | None = None) -> Terms:
        now, own_group = self.clock(), preemptor and self.roster.gang_of(preemptor)
        doomed, spared = self.removals.doomed, self.removals.spared_until

        def hold(pod: Pod) -> Grip:
            if pod.deleting:
                return Grip.STAYS if now > (pod.tenure.gone_by or now) + _STUCK_SECONDS else Grip.LEAVING
            if pod.uid in doomed:
                return Grip.LEAVING
            gang = self.roster.gang_of(pod)
            if pod.uid in spared or (gang is not None and gang is own_group):
                return Grip.STAYS
            if self.pending.states.of(pod.uid) in UNSENT and not (gang and self.roster.is_being_bound(gang)):
                return Grip.UNSENT
            return Grip.ALONE if gang is None else Grip.IN_GROUP

        def lost_work(pod: Pod) -> float:
            charge, began = self.ledger.charges.get(pod.uid), pod.started or pod.tenure.admitted
            return max(now - began, 0.0) * charge.demand if charge and began else 0.0

        def mates(pod: Pod) -> Collection[Pod]:
            gang = self.roster.gang_of(pod)
            found = gang and self.cluster.groups.get(gang.key)
            if not (gang and found and found.taken_whole):
                return ()
            return [mate for mate in gang.bound.values() if mate.uid not in doomed]

        return Terms(below, self.settings.scheduler_name if setting == "own" else None, hold, lost_work, mates)
