"""Which pods a preemptor may take, and how firm a grip each has on its room. Pure. Internal."""

import math
from collections.abc import Collection, Sequence

from evenload.placement.pod import Pod
from evenload.placement.preemption.terms import Grip, Terms
from evenload.scheduling.deciding.view import View
from evenload.scheduling.queue.states import State

_STUCK_SECONDS = 60.0  # a pod that outstays its grace period by this much is not waited for


def stuck_at(pod: Pod) -> float:
    return math.inf if pod.tenure.gone_by is None else pod.tenure.gone_by + _STUCK_SECONDS


def terms_for(view: View, preemptors: Sequence[Pod], setting: str) -> Terms:
    now, roster, doomed = view.now, view.roster, view.doomed
    own_group = roster.gang_of(preemptors[0])

    def grip(pod: Pod) -> Grip:
        if pod.deleting:
            return Grip.STAYS if now >= stuck_at(pod) else Grip.LEAVING
        if pod.uid in doomed:
            return Grip.LEAVING
        gang = roster.gang_of(pod)
        if pod.uid in view.spared_until or (gang is not None and gang is own_group):
            return Grip.STAYS
        if view.waiting.states.of(pod.uid) is State.CHOSEN and not (gang and roster.is_being_bound(gang)):
            return Grip.UNSENT
        return Grip.ALONE if gang is None else Grip.IN_GROUP

    def lost_work(pod: Pod) -> float:
        charge, began = view.room.taken.get(pod.uid), pod.started or pod.tenure.admitted
        return max(now - began, 0.0) * charge.demand if charge and began else 0.0

    def mates(pod: Pod) -> Collection[Pod]:
        gang = roster.gang_of(pod)
        found = gang and view.cluster.groups.get(gang.key)
        if not (gang and found and found.taken_whole):
            return ()
        return [mate for mate in gang.bound.values() if mate.uid not in doomed]

    scheduler = view.settings.scheduler_name if setting == "own" else None
    return Terms(min(pod.priority for pod in preemptors), scheduler, grip, lost_work, mates)
