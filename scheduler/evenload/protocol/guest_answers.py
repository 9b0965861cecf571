"""A guest answers with its reading at once, so no round waits for the level to reach it and come back. Internal."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import mode

from evenload.protocol.messages import Answer, Order


def with_guests_budgets(orders: Mapping[str, Order], answers: Mapping[str, Answer]) -> Mapping[str, Answer]:
    """The answers, with those of the guests filled in from the levels that the other agents agreed on."""
    guests = {node for node, order in orders.items() if order.links.is_guest}
    if not guests:
        return answers
    level, balance_level = mode(
        (each.level, each.balance_level) for node, each in answers.items() if node not in guests
    )
    filled = dict(answers)
    for node in guests:
        reading = answers[node].reading
        load = reading.load + orders[node].promised
        filled[node] = replace(
            answers[node],
            level=level,
            budget=level * reading.capacity - load,
            balance_level=balance_level,
            balance_budget=None if balance_level is None else balance_level * reading.capacity - load,
        )
    return filled
