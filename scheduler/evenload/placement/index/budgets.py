"""PodDisruptionBudgets, less the victims that their status does not show yet. Internal."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.placement.index.containers import Groups
from evenload.placement.labels import Selector, parse_selector, selects
from evenload.placement.pod import Pod

BudgetKey = tuple[str, str]  # namespace and name

# A status may never show a victim: one that was not ready, or whose replacement became ready in the same moment.
_DEBIT_SECONDS = 60.0


class Budget(NamedTuple):
    selector: Selector | None
    allowed: int
    healthy: int
    disrupted: frozenset[str]  # the names of pods that `allowed` has paid for


def parse_budget(obj: Json) -> Budget:
    status = fields.mapping(obj, "status", "")
    return Budget(
        parse_selector(fields.mapping(obj, "spec", ""), "selector", "spec."),
        fields.integer(status, "disruptionsAllowed", "status."),
        fields.integer(status, "currentHealthy", "status."),
        frozenset(fields.mapping(status, "disruptedPods", "status.")),
    )


class Budgets:
    def __init__(self) -> None:
        self._by_namespace: Groups[str, str, Budget] = Groups()
        self._debits: Groups[BudgetKey, str, float] = Groups()  # when each victim's debit ends, oldest first

    def set(self, key: BudgetKey, budget: Budget | None) -> bool:
        """Always False: a budget is a preference, and changes no rule's verdict."""
        old = self._by_namespace.members(key[0]).get(key[1])
        if budget is None:
            self._by_namespace.discard(*key)
            self._debits.pop(key, None)
            return False
        self._by_namespace.add(*key, budget)
        shown = max(old.allowed - budget.allowed, old.healthy - budget.healthy, 0) if old else 0
        for uid in list(self._debits.members(key))[:shown]:
            self._debits.discard(key, uid)
        return False

    def covering(self, pod: Pod) -> list[BudgetKey]:
        """As in the Eviction API, an empty selector covers its whole namespace."""
        return [
            (pod.namespace, name)
            for name, budget in self._by_namespace.members(pod.namespace).items()
            if budget.selector is not None and pod.name not in budget.disrupted and selects(budget.selector, pod.labels)
        ]

    def allowed(self, key: BudgetKey) -> int:
        return self._by_namespace[key[0]][key[1]].allowed - len(self._debits.members(key))

    def debit(self, pod: Pod, now: float) -> None:
        for key in self.covering(pod):
            self._debits.add(key, pod.uid, now + _DEBIT_SECONDS)

    def refund(self, pod: Pod) -> None:
        for key in self.covering(pod):
            self._debits.discard(key, pod.uid)

    @contextmanager
    def trial(self) -> Iterator[None]:
        debits = self._debits
        self._debits = Groups({key: dict(each) for key, each in debits.items()})
        try:
            yield
        finally:
            self._debits = debits

    def expire(self, now: float) -> None:
        for key, debits in list(self._debits.items()):
            for uid in [uid for uid, ends in debits.items() if ends <= now]:
                self._debits.discard(key, uid)
