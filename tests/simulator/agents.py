"""Agents whose rounds take time and may fail."""

import asyncio

import numpy as np

from evenload.consensus import waterfill
from evenload.load.meter import FixedMeter
from evenload.protocol.participant import Participant
from evenload.simulation.memory_agents import MemoryAgents


class PlantedError(Exception):
    """Stands for an error of the scheduler's own."""


class Meter(FixedMeter):
    def _itemized(self):
        """No pod uses just what is expected of it."""
        return {uid: 1.2 * cores for uid, cores in super()._itemized().items()}


class SlowAgents(MemoryAgents):
    """Most runs take the level from the closed form, which is many times quicker: the consensus has its own soak."""

    def __init__(self, meters, dice, faults, by_consensus):
        super().__init__(meters)
        self.faults = faults
        self.on_round = lambda: None
        self._dice = dice
        self._by_consensus = by_consensus

    async def run(self, orders):
        self.on_round()
        if self._dice.random() < self.faults.own_errors / 10:
            raise PlantedError
        answers = await super().run(orders) if self._by_consensus else self._by_closed_form(orders)
        await asyncio.sleep(self._dice.uniform(0, 1.5 if self._dice.random() < self.faults.slow_rounds else 0.02))
        return None if self._dice.random() < self.faults.failed_rounds else answers

    def _by_closed_form(self, orders):
        agents = {node: Participant(order, self._meters[node]) for node, order in orders.items()}
        pool = [agent for agent in agents.values() if not agent.order.relay]
        load = np.array([agent.reading.load + agent.order.promised for agent in pool])
        capacity = np.array([agent.reading.capacity for agent in pool])
        level = waterfill.closed_form(sum(order.share for order in orders.values()), load, capacity)
        mean = float(load.sum() / capacity.sum())
        return {node: agent.answer(level, mean if agent.order.survey else None) for node, agent in agents.items()}
