"""Who may be a victim, and what a set of victims costs. Internal."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from evenload.placement.index.budgets import BudgetKey, Budgets
from evenload.placement.index.tenants import Tier
from evenload.placement.pod import Pod

_PRIORITY_OFFSET = 2**31  # so that one more victim always costs more


class Grip(Enum):
    """How firmly a pod holds its room."""

    STAYS = auto()
    LEAVING = auto()  # it is on its way out already
    UNSENT = auto()  # it has only been chosen for the node, and can be decided again at no cost
    ALONE = auto()
    IN_GROUP = auto()  # its loss would stall a running group


class Cost(NamedTuple):
    """The least is best. The five in the middle are kube-scheduler's, in its order."""

    group_members: int
    broken_budgets: int
    top_priority: float
    priority_sum: int
    victims: int
    age: float  # of the oldest victim of the top priority, as its start negated
    lost_work: float
    recalled: int


def by_own_state(pod: Pod) -> Grip:
    return Grip.LEAVING if pod.deleting else Grip.ALONE


@dataclass(frozen=True, slots=True)
class Terms:
    below: float  # every victim's priority is less
    scheduler: str | None = None  # whose pods may be taken; None for anyone's
    grip: Callable[[Pod], Grip] = by_own_state
    lost_work: Callable[[Pod], float] = lambda _: 0.0
    mates: Callable[[Pod], Collection[Pod]] = lambda _: ()  # the pods that must go if this one does

    def reaches(self, tier: Tier) -> bool:
        return tier.priority < self.below and (tier.deleting or self.scheduler in (None, tier.scheduler))

    def grip_of(self, pod: Pod) -> Grip:
        if not self._reaches_pod(pod):
            return Grip.STAYS
        grip = self.grip(pod)
        if grip is Grip.IN_GROUP and not all(map(self._reaches_pod, self.mates(pod))):
            return Grip.STAYS
        return grip

    def _reaches_pod(self, pod: Pod) -> bool:
        ours = pod.deleting or self.scheduler in (None, pod.scheduler_name)
        return pod.priority < self.below and ours and not pod.tenure.tied_to_node

    def by_worth(self, pods: Sequence[Pod]) -> list[Pod]:
        """The one most worth keeping first."""
        return sorted(pods, key=lambda pod: (-pod.priority, _start(pod), -self.lost_work(pod), pod.uid))

    def cost(self, victims: Sequence[Pod], recalled: int, budgets: Budgets) -> Cost:
        top = max((pod.priority for pod in victims), default=-math.inf)
        return Cost(
            group_members=sum(self.grip(pod) is Grip.IN_GROUP for pod in victims),
            broken_budgets=len(budget_breakers(self.by_worth(victims), budgets)),
            top_priority=top,
            priority_sum=sum(pod.priority + _PRIORITY_OFFSET for pod in victims),
            victims=len(victims),
            age=-min((_start(pod) for pod in victims if pod.priority == top), default=math.inf),
            lost_work=sum(map(self.lost_work, victims)),
            recalled=recalled,
        )


def budget_breakers(pods: Sequence[Pod], budgets: Budgets) -> set[str]:
    """The uids of those that a budget could not pay for, if all of them went in this order."""
    spent: Counter[BudgetKey] = Counter()
    breakers = set()
    for pod in pods:
        for key in budgets.covering(pod):
            spent[key] += 1
            if spent[key] > budgets.allowed(key):
                breakers.add(pod.uid)
    return breakers


def _start(pod: Pod) -> float:
    return math.inf if pod.tenure.admitted is None else pod.tenure.admitted
