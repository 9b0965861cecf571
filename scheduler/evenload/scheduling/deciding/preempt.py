"""Whether pods that fit nowhere preempt, keep their nomination, or only wait. Pure. Internal."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from evenload.placement.kinds import Kinds
from evenload.placement.pod import Pod
from evenload.placement.preemption.known import KnownChoices
from evenload.placement.preemption.search import fits_without, make_room, would_help
from evenload.placement.preemption.terms import Grip
from evenload.placement.preemption.victims import Choice, concerns
from evenload.scheduling.deciding.deadlock import blockers
from evenload.scheduling.deciding.grips import PATIENCE_SECONDS, stuck_at, terms_for
from evenload.scheduling.deciding.outcomes import Displace
from evenload.scheduling.deciding.view import View
from evenload.scheduling.queue.entry import QueueEntry
from evenload.scheduling.queue.roster import Group
from evenload.scheduling.queue.states import WITHOUT_ROOM, State
from evenload.scheduling.room.foreign import waiting_helps
from evenload.scheduling.room.room import Kept, Reason
from evenload.text import span

# Other schedulers ignore our nominations, and may fill the room again and again with the victims' replacements.
MOST_PREEMPTIONS = 3
PAUSE_SECONDS = 600.0  # before each one beyond those
_SETTINGS = ("none", "own", "all")
_ADVICE_SECONDS = 5.0  # waiting pods are tried several times a second, and nothing but a sentence depends on this
_SENDING_SECONDS = 0.25
_NOMINATED = " It is nominated, and waits for other pods to leave."
_EXPENDABLE_BELOW = -10  # cluster-autoscaler's default
_NO_NODE_COMES = (
    f" cluster-autoscaler adds no node in place of pods below priority {_EXPENDABLE_BELOW}, "
    "unless you lower its --expendable-pods-priority-cutoff."
)


class Attempt(NamedTuple):
    nominated: bool = False
    sentence: str = ""  # to follow the pods' message
    displace: Displace | None = None
    hopeless: bool = False  # for any pods of the same shapes
    due_at: float = math.inf


def preempt(view: View, entries: Sequence[QueueEntry], needed: int, known: KnownChoices | None = None) -> Attempt:
    """For `needed` of the pods together. `known` is only for a lone pod."""
    pods, setting = [entry.pod for entry in entries], view.settings.preemption
    gang, has_lower = view.roster.gang_of(pods[0]), _may_preempt(view, pods)
    if not (has_lower or (gang and gang.bound)):
        return Attempt()
    is_allowed = setting != "none" and all(pod.tenure.preempts for pod in pods)
    if is_allowed and (leaving := _awaited(view, pods, needed)) is not None:
        return Attempt(True, _NOMINATED, due_at=min(map(stuck_at, leaving), default=math.inf))
    if _may_count_on_unbound(view, pods):
        return Attempt()  # they are tried again when that pod is bound or gives up its room
    if gang and len(entries) == 1 and (mates := view.roster.count(gang)).reserved and mates.needed <= 0:
        return Attempt(due_at=view.now + _SENDING_SECONDS)  # its promise would fail their last check
    with view.trial_without_promises(pods):
        made = _search(view, pods, needed, known) if is_allowed and has_lower else None
        in_the_way = blockers(view, gang) if gang and made is None else []
        if in_the_way and is_allowed:
            made = _search(view, pods, needed, None, in_the_way)
        if made is None:
            advice = _advice(view, pods, needed) if has_lower else ""
            return Attempt(sentence=_deadlock(in_the_way, setting) + advice, hopeless=True)
    count = max(entry.preemptions for entry in entries)
    rests_until = max((entry.preempted_at + PAUSE_SECONDS for entry in entries if entry.preemptions), default=0.0)
    if count >= MOST_PREEMPTIONS and view.now < rests_until and any(choice.victims for choice in made):
        sentence = f" Pods were preempted for it {count} times, and others took the room, "
        return Attempt(False, f"{sentence}so it preempts at most once in {span(PAUSE_SECONDS)}.", due_at=rests_until)
    if known is not None and not view.room.unhelped:
        known.taken(made[0], view.cluster)
    return Attempt(True, _NOMINATED, Displace(entries, made))


def _search(
    view: View, pods: Sequence[Pod], needed: int, known: KnownChoices | None, giving_way: Sequence[Group] = ()
) -> list[Choice] | None:
    """In a trial. Victims must not die for room that would then be kept for another scheduler's pod."""
    cluster, unhelped = view.cluster, view.room.unhelped.values()
    terms = terms_for(view, pods, view.settings.preemption, PATIENCE_SECONDS, giving_way)
    made = make_room(pods, needed, cluster, terms, None if unhelped else known)
    grace = max((victim.tenure.grace for choice in made or () for victim in choice.victims), default=0)
    if grace > PATIENCE_SECONDS and any(tier.deleting for tier in cluster.tenants.tiers()):
        # A victim that may be as slow to stop as a pod that lingers gains nothing.
        terms = terms_for(view, pods, view.settings.preemption, grace, giving_way)
        made = make_room(pods, needed, cluster, terms)
    if not _also_helped(view, made or ()):
        return made
    for each in unhelped:
        cluster.nominate(each.pod, each.node)
    return make_room(pods, needed, cluster, terms)


def _also_helped(view: View, made: Sequence[Choice]) -> list[Kept]:
    """The pods of other schedulers for which room would be kept once the victims had gone."""
    gone, nodes = [other for choice in made for other in choice.displaced], {choice.node for choice in made}
    nearby = (each for each in view.room.unhelped.values() if each.node in nodes)
    return [each for each in nearby if waiting_helps(each.pod, each.node, view.room, view.cluster, gone)]


def preview(view: View, pods: Sequence[Pod], needed: int, setting: str) -> list[Choice]:
    """What that setting would do for the pods."""
    if not _may_preempt(view, pods):
        return []
    return make_room(pods, needed, view.cluster, terms_for(view, pods, setting)) or []


def is_worthwhile(view: View, made: Sequence[Choice]) -> bool:
    """Whether the pods still wait as they did, and will fit."""
    nodes = {choice.pod.uid: choice.node for choice in made}
    if any(view.waiting.states.of(uid) not in WITHOUT_ROOM for uid in nodes):
        return False
    pods = [view.waiting.entries[uid].pod for uid in nodes]
    if _may_count_on_unbound(view, pods):
        return False
    gang = view.roster.gang_of(pods[0])
    needed = max(view.roster.count(gang).needed, 1) if gang else 1
    with view.cluster.trial():
        for each in _also_helped(view, made):  # it may have come since the victims were chosen
            view.cluster.nominate(each.pod, each.node)
        return view.room.kept_nodes(pods) == nodes and _awaited(view, pods, needed) is not None


def _may_preempt(view: View, pods: Sequence[Pod]) -> bool:
    return all(pod.priority > view.cluster.tenants.lowest_priority and pod.tenure.preempts for pod in pods)


def _may_count_on_unbound(view: View, pods: Sequence[Pod]) -> bool:
    """Nobody dies for an affinity that is met only by a pod whose binding may yet fail."""
    selectors = {pod.shape.constraints.peers.companions for pod in pods} - {None}
    uids = (uid for state in (State.CHOSEN, State.SENT) for uid in view.waiting.states.pods(state))
    unbound = (view.room.taken[uid].pod for uid in uids) if selectors else ()
    return any(selector and selector.matches(other, view.cluster) for other in unbound for selector in selectors)


def _awaited(view: View, pods: Sequence[Pod], needed: int) -> list[Pod] | None:
    """The pods that are leaving the nominated nodes. None if their going would not be enough."""
    nodes = view.room.kept_nodes(pods, Reason.PREEMPTING)
    if len(nodes) < needed:
        return None
    terms = terms_for(view, pods, view.settings.preemption)
    nominees, cluster = [pod for pod in pods if pod.uid in nodes], view.cluster

    def leaving_from(names: Iterable[str]) -> list[Pod]:
        tenants = (other for name in names for other in cluster.tenants.on(name))
        going = (other for other in tenants if other.deleting or other.uid in view.doomed)
        return [other for other in going if terms.grip_of(other) is not Grip.STAYS]

    with view.trial_without_promises(pods):
        leaving = leaving_from(set(nodes.values()))
        if fits_without(nominees, nodes, leaving, cluster):
            return leaving
        # A group's victims may be elsewhere in a domain.
        others = leaving_from(cluster.slot.keys() - nodes.values()) if len(pods) > 1 else []
        others = [other for other in others if any(concerns(pod, other, cluster) for pod in nominees)]
        return leaving + others if others and fits_without(nominees, nodes, leaving + others, cluster) else None


def _deadlock(in_the_way: Sequence[Group], setting: str) -> str:
    if not in_the_way:
        return ""
    groups = " and ".join(f"{group.key.namespace}/{group.key}" for group in in_the_way[:3])
    remedy = ", or set preemption.victims to own" if setting == "none" else ""
    return f" It is blocked by the bound pods of group {groups}, which cannot finish either; delete those{remedy}."


def _advice(view: View, pods: Sequence[Pod], needed: int) -> str:
    """Empty if no wider setting would help."""
    setting = view.settings.preemption

    def helps(wider: str) -> bool:
        terms = terms_for(view, pods, wider)
        if len(pods) == 1:
            return would_help(pods[0], view.cluster, terms)
        return any(choice.victims for choice in make_room(pods, needed, view.cluster, terms) or ())

    def sentence() -> str:
        if wider := next(filter(helps, _SETTINGS[_SETTINGS.index(setting) + 1 :]), None):
            but = f"but preemption.victims is {setting}; set it to {wider} to allow that"
            no_node = _NO_NODE_COMES if view.cluster.tenants.lowest_priority < _EXPENDABLE_BELOW else ""
            return f" Preempting pods of lower priority would make room, {but}.{no_node}"
        return ""

    kinds = tuple(map(Kinds(pods, view.cluster, rules_only=True).of, pods))
    return view.advice.recall((kinds, needed, view.now // _ADVICE_SECONDS), sentence)
