"""The level at which a pool's nodes would all be equally busy, and how far each is from it. Pure. Internal."""

from collections.abc import Mapping
from dataclasses import dataclass

from evenload.protocol.messages import Answer, Order


@dataclass(frozen=True, slots=True)
class Balance:
    round: str
    level: float  # the paper's z* = Σu / Σπ, as the agents agreed on it
    budgets: Mapping[str, float]  # w_i* = z*·π_i − u_i in cycles: negative is what the node should give back
    capacities: Mapping[str, float]  # π_i
    made_at: float


def balance_of(orders: Mapping[str, Order], answers: Mapping[str, Answer], now: float) -> Balance | None:
    """From answers that have passed the audit. None unless the round was a survey that every node answered as one."""
    budgets, capacities, level, round_id = {}, {}, None, ""
    for node, order in orders.items():
        answer = answers[node]
        if not order.survey or answer.balance_budget is None:
            return None
        if not order.relay:
            budgets[node], capacities[node] = answer.balance_budget, answer.reading.capacity
            level, round_id = answer.balance_level, answer.round
    return None if level is None else Balance(round_id, level, budgets, capacities, now)
