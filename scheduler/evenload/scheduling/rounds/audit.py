"""Checking a round's answers for sense before any pod is placed by them. Pure."""

import math
from collections.abc import Mapping
from statistics import mode

from evenload.protocol.messages import Answer, Order

_ROUNDING = 1e-9


def senseless_answers(orders: Mapping[str, Order], answers: Mapping[str, Answer]) -> dict[str, str]:
    """The nodes whose answers contradict their orders, themselves or the majority, each with the cause."""
    level = mode(answer.level for answer in answers.values())
    causes = {node: _cause(orders[node], answer, level) for node, answer in answers.items()}
    return {node: cause for node, cause in causes.items() if cause}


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


def _cause(order: Order, answer: Answer, level: float) -> str | None:
    reading, terms = answer.reading, order.terms
    if answer.level != level:
        return f"its level {answer.level} is not the others' {level}"
    if not math.isclose(reading.capacity, terms.cores * (terms.hz_override or reading.hz) * terms.horizon):
        return f"its capacity {reading.capacity} does not follow from {terms.cores} cores at {reading.hz} Hz"
    expected = level * reading.capacity - reading.load - order.promised
    if not math.isclose(answer.budget, expected, abs_tol=_ROUNDING * reading.capacity):
        return f"its budget {answer.budget} does not follow from the level and its load"
    return None
