"""The victims on one node: take away all that may go, then put back, the most worth keeping first, all that can stay.

Requests are judged by arithmetic. Only the pods that concern the newcomer in some other way are really moved, for the
rules to judge. Internal.
"""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import NamedTuple

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod, Shape
from evenload.placement.preemption.terms import Cost, Grip, Terms, budget_breakers


class Choice(NamedTuple):
    pod: Pod
    node: str
    victims: tuple[Pod, ...]  # to be deleted
    recalled: tuple[Pod, ...]  # to be decided again
    leaving: tuple[Pod, ...]  # only to be waited for
    cost: Cost

    @property
    def displaced(self) -> tuple[Pod, ...]:
        return *self.victims, *self.recalled, *self.leaving


class Newcomer:
    """A pod that looks for room. The cluster must not change, nor count the pod, while this is in use."""

    def __init__(self, pod: Pod, cluster: Cluster, terms: Terms) -> None:
        self.pod = pod
        self.free = rules.left_after(pod, cluster)  # once the pod is there, by resource and slot
        self._cluster = cluster
        self._terms = terms
        self._passes_as_is = rules.feasible_but_for_requests(pod, cluster)
        self._concerns: dict[Shape, bool] = {}

    def choice_on(self, slot: int) -> Choice | None:
        cluster, terms, node = self._cluster, self._terms, self._cluster.nodes[slot]
        if node is None:
            return None
        by_grip: dict[Grip, list[Pod]] = {grip: [] for grip in Grip}
        for other in cluster.tenants.on(node.name):
            by_grip[terms.grip_of(other)].append(other)
        del by_grip[Grip.STAYS]
        movable = [other for pods in by_grip.values() for other in pods]
        spare = {resource: int(free[slot]) for resource, free in self.free.items()}
        _add_requests(spare, movable, 1)
        if min(spare.values(), default=0) < 0:
            return None
        with ExitStack() as stack:
            away = {other.uid: stack.enter_context(ExitStack()) for other in movable if self._is_concerned(other)}
            for other in movable:
                if other.uid in away:
                    away[other.uid].enter_context(cluster.without(other))
            if not (self._passes(slot) if away else self._passes_as_is[slot]):
                return None

            def must_go(other: Pod) -> bool:
                if any(amount > spare.get(resource, amount) for resource, amount in other.shape.demand.requests):
                    return True
                if other.uid in away:
                    away[other.uid].close()
                    if not self._passes(slot):
                        away[other.uid].enter_context(cluster.without(other))
                        return True
                _add_requests(spare, [other], -1)
                return False

            victims = {other.uid: other for other in self._in_order_of_reprieve(by_grip) if must_go(other)}
            recalled = tuple(filter(must_go, terms.by_worth(by_grip[Grip.UNSENT])))
        victims |= {mate.uid: mate for victim in victims.values() for mate in terms.mates(victim)}
        cost = terms.cost(list(victims.values()), len(recalled), cluster.budgets)
        return Choice(self.pod, node.name, tuple(victims.values()), recalled, tuple(by_grip[Grip.LEAVING]), cost)

    def _in_order_of_reprieve(self, by_grip: dict[Grip, list[Pod]]) -> list[Pod]:
        members = {other.uid for other in by_grip[Grip.IN_GROUP]}
        running = self._terms.by_worth(by_grip[Grip.IN_GROUP] + by_grip[Grip.ALONE])
        breakers = budget_breakers(running, self._cluster.budgets)
        if members or breakers:
            running.sort(key=lambda other: (other.uid not in members, other.uid not in breakers))
        return running

    def _passes(self, slot: int) -> bool:
        return bool(rules.feasible_but_for_requests(self.pod, self._cluster)[slot])

    def _is_concerned(self, other: Pod) -> bool:
        concerned = self._concerns.get(other.shape)
        if concerned is None:
            concerned = self._concerns[other.shape] = concerns(self.pod, other, self._cluster)
        return concerned


def concerns(pod: Pod, other: Pod, cluster: Cluster) -> bool:
    """Whether the other pod may matter to any rule but that of requests."""
    own, theirs = pod.shape, other.shape
    if (own.demand.ports and theirs.demand.ports) or (any(own.storage) and any(theirs.storage)):
        return True
    selectors = (*rules.order_selectors(pod), *(term.selector for term in own.constraints.peers.anti_affinity))
    return any(selector._replace(skips_deleting=False).matches(other, cluster) for selector in selectors) or any(
        term.selector.matches(pod, cluster) for term in theirs.constraints.peers.anti_affinity
    )


def _add_requests(spare: dict[str, int], pods: Iterable[Pod], sign: int) -> None:
    for pod in pods:
        for resource, amount in pod.shape.demand.requests:
            if resource in spare:
                spare[resource] += sign * amount
