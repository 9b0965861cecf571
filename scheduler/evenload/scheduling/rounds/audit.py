"""Checking a round's answers for sense before any pod is placed by them. Pure."""

import math
from collections.abc import Mapping
from statistics import mode

from evenload.protocol.messages import Answer, Order
from evenload.scheduling.ledger.balance import Balance

_ROUNDING = 1e-9


def senseless_answers(orders: Mapping[str, Order], answers: Mapping[str, Answer]) -> dict[str, str]:
    """The nodes whose answers contradict their orders, themselves or the majority, each with the cause."""
    level = mode(answer.level for answer in answers.values())
    balance_level = mode(answer.balance_level for answer in answers.values())
    return {
        node: cause
        for node, answer in answers.items()
        if (cause := _cause(orders[node], answer, level) or _balance_cause(orders[node], answer, balance_level))
    }


def budgets_add_up(orders: Mapping[str, Order], answers: Mapping[str, Answer]) -> bool:
    """Whether a level ε lower would hand out no more than the bucket, and one ε higher no less."""
    work = sum(order.share for order in orders.values())
    least = most = 0.0
    for node, order in orders.items():
        if not order.relay:
            answer = answers[node]
            margin = (order.epsilon + _ROUNDING * answer.level) * answer.reading.capacity
            least += max(answer.budget - margin, 0.0)
            most += max(answer.budget + margin, 0.0)
    return least <= work < most


def balance_adds_up(balance: Balance, epsilon: float) -> bool:
    """Whether what some nodes should give back is what the others can take, but for a level that is ε off."""
    margin = (epsilon + _ROUNDING * balance.level) * sum(balance.capacities.values())
    return abs(sum(balance.budgets.values())) <= margin


def _cause(order: Order, answer: Answer, level: float) -> str | None:
    reading, terms = answer.reading, order.terms
    if answer.level != level:
        return f"its level {answer.level} is not the others' {level}"
    if not math.isclose(reading.capacity, terms.cores * (terms.hz_override or reading.hz) * terms.horizon):
        return f"its capacity {reading.capacity} does not follow from {terms.cores} cores at {reading.hz} Hz"
    if not _follows(answer.budget, level, order, answer):
        return f"its budget {answer.budget} does not follow from the level and its load"
    return None


def _balance_cause(order: Order, answer: Answer, level: float | None) -> str | None:
    if not order.survey:
        return None
    if answer.balance_level != level:
        return f"its balance level {answer.balance_level} is not the others' {level}"
    if level is not None and not _follows(answer.balance_budget, level, order, answer):
        return f"its balance budget {answer.balance_budget} does not follow from the balance level and its load"
    return None


def _follows(budget: float | None, level: float, order: Order, answer: Answer) -> bool:
    reading = answer.reading
    expected = level * reading.capacity - reading.load - order.promised
    return budget is not None and math.isclose(budget, expected, abs_tol=_ROUNDING * reading.capacity)
