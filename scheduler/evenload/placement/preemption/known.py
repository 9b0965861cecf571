"""What each node would cost, kept from one preemptor to the next of its kind. Internal."""

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.preemption.victims import Choice, Newcomer


class KnownChoices:
    """For like pods that hold no promise and preempt one after another, while nothing else changes the cluster."""

    def __init__(self) -> None:
        self._by_slot: dict[int, Choice | None] = {}

    def choice_on(self, newcomer: Newcomer, slot: int) -> Choice | None:
        """It may name an earlier pod than the newcomer."""
        if slot not in self._by_slot:
            self._by_slot[slot] = newcomer.choice_on(slot)
        return self._by_slot[slot]

    def taken(self, choice: Choice, cluster: Cluster) -> None:
        """Forget what the choice changes, which as a rule is only its own node."""
        shape = choice.pod.shape
        by_its_rules = rules.order_selectors(choice.pod) or shape.constraints.peers.anti_affinity or any(shape.storage)
        by_its_victims = choice.cost.group_members or any(map(cluster.budgets.covering, choice.victims))
        if by_its_rules or by_its_victims or choice.recalled:
            self._by_slot.clear()
        else:
            del self._by_slot[cluster.slot[choice.node]]
