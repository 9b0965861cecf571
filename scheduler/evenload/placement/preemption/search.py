"""The node where room costs least, for one pod or for a group. It leaves the cluster as it was. Internal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.packing import hardest_first, tightest_first
from evenload.placement.index.node_table import Mask
from evenload.placement.kinds import Kinds
from evenload.placement.pod import Pod
from evenload.placement.preemption.known import KnownChoices
from evenload.placement.preemption.terms import Grip, Terms
from evenload.placement.preemption.victims import Choice, Newcomer

# Among more nodes, the search ends at this many that would do, once one of them harms no group and no budget.
_ENOUGH_CANDIDATES = 100


def choices(
    pod: Pod, cluster: Cluster, terms: Terms, among: Mask | None = None, known: KnownChoices | None = None
) -> Iterator[Choice]:
    """One for each node that would do, those that need the lowest priorities first. The pod must hold no room."""
    if rules.refusal(pod, cluster) or not cluster.slot:
        return
    newcomer = Newcomer(pod, cluster, terms)
    choice_on = newcomer.choice_on if known is None else partial(known.choice_on, newcomer)
    untried = rules.eligible(pod, cluster) & (True if among is None else among)
    free = newcomer.free
    for tier in (None, *filter(terms.reaches, cluster.tenants.tiers())):
        if tier is not None:
            free = {resource: left + cluster.tenants.requested(tier, resource) for resource, left in free.items()}
        roomy = np.logical_and.reduce([untried, *(left >= 0 for left in free.values())])
        untried = untried & ~roomy
        yield from filter(None, map(choice_on, np.flatnonzero(roomy).tolist()))


def would_help(pod: Pod, cluster: Cluster, terms: Terms) -> bool:
    """Not if the pods that are leaving make room by themselves."""
    with cluster.without(pod):
        return any(choice.victims or choice.recalled for choice in islice(choices(pod, cluster, terms), 1))


def best_choice(
    pod: Pod, cluster: Cluster, terms: Terms, among: Mask | None = None, known: KnownChoices | None = None
) -> Choice | None:
    best = None
    with cluster.without(pod):
        for count, choice in enumerate(choices(pod, cluster, terms, among, known), start=1):
            if best is None or choice.cost < best.cost:
                best = choice
            harmless = not (best.cost.group_members or best.cost.broken_budgets)
            if not (best.victims or best.recalled) or (harmless and count >= _ENOUGH_CANDIDATES):
                break
    return best and best._replace(pod=pod)


def make_room(
    pods: Sequence[Pod], needed: int, cluster: Cluster, terms: Terms, now: float, known: KnownChoices | None = None
) -> list[Choice] | None:
    """Room for `needed` of the pods together, or None. The pods must hold no room. `known` is only for a lone pod."""
    if len(pods) == needed == 1:
        choice = best_choice(pods[0], cluster, terms, known=known)
        return choice and [choice]
    hardest = hardest_first(pods, cluster)
    for in_turn in (hardest[::-1], hardest) if needed < len(pods) else (hardest,):
        made = _one_by_one(in_turn, needed, cluster, terms, now)
        if made is not None and _holds_together(made, cluster):
            return made
    return None


def _one_by_one(pods: list[Pod], needed: int, cluster: Cluster, terms: Terms, now: float) -> list[Choice] | None:
    made: list[Choice] = []
    members = {pod.uid for pod in pods}
    kinds, grip = Kinds(pods, cluster, rules_only=True), terms.grip
    terms = replace(terms, grip=lambda other: Grip.STAYS if other.uid in members else grip(other))
    with cluster.trial():
        while pods:
            followers, hopeless = [], set()
            for pod in pods:
                free = tightest_first(pod, cluster, rules.feasible(pod, cluster))[:1]
                among = cluster.table.slots() == free[0] if free else None
                choice = None if kinds.of(pod) in hopeless else best_choice(pod, cluster, terms, among)
                if choice is None:
                    hopeless.add(kinds.of(pod))
                    followers += [pod] if rules.order_selectors(pod) else []
                    continue
                made.append(choice)
                if len(made) == needed:
                    return made
                for other in choice.displaced:
                    _take_away(other, cluster)
                for victim in choice.victims:
                    cluster.budgets.debit(victim, now)
                cluster.add_pod(pod, choice.node)
            pods = followers if len(followers) < len(pods) else []
    return None


def _holds_together(made: Sequence[Choice], cluster: Cluster) -> bool:
    """One member's victim may be a pod that another member was to follow."""
    gone = [other for choice in made for other in choice.displaced]
    return fits_without([choice.pod for choice in made], {c.pod.uid: c.node for c in made}, gone, cluster)


def fits_without(pods: Sequence[Pod], nodes: Mapping[str, str], gone: Sequence[Pod], cluster: Cluster) -> bool:
    """Whether each pod, in some order, passes every rule on its node once the others are gone."""
    with cluster.trial():
        for other in gone:
            _take_away(other, cluster)
        while pods:
            followers = []
            for pod in pods:
                slot = cluster.slot.get(nodes[pod.uid])
                if slot is None or not rules.feasible(pod, cluster)[slot]:
                    followers.append(pod)
                elif len(pods) > 1:
                    cluster.add_pod(pod, nodes[pod.uid])
            if len(followers) == len(pods):
                return False
            pods = followers
    return True


def _take_away(pod: Pod, cluster: Cluster) -> None:
    cluster.promise(pod, None)
    cluster.remove_pod(pod.uid)
