"""`Planner` of release f6bfeba, on the core's way of placing."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from evenload.agent_client.interface import Agents
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Placement
from evenload.placement.pod import Pod
from evenload.scheduling.cluster_api import Decision
from evenload.scheduling.deciding.outcomes import Place
from evenload.scheduling.deciding.place import place
from evenload.scheduling.deciding.view import View
from evenload.scheduling.instructions import Agree, ReadNodes
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue.entry import QueueEntry, Why
from evenload.scheduling.queue.needs import Wait
from evenload.scheduling.queue.waiting import Waiting
from evenload.scheduling.room.room import Room
from evenload.scheduling.rounds.runner import RoundRunner
from evenload.scheduling.settings import Settings

__all__ = ["Planner", "Why", "log"]

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Planner:
    settings: Settings
    cluster: Cluster
    ledger: ClusterLedger
    agents: Agents
    coordinator: RoundRunner
    is_current: Callable[[Pod], bool]
    hold: Callable[[Pod, str, str], None]
    clock: Callable[[], float]

    async def decide(self, entries: Sequence[QueueEntry]) -> list[tuple[Placement, Decision]]:
        """The placements, in an order in which each is legal, already in the cluster. The other pods are held."""
        settings, cluster, ledger = self.settings, self.cluster, self.ledger
        queue = Waiting(settings, cluster, ledger)
        queue.is_taken = self.is_current  # type: ignore[method-assign, assignment]
        view = View(settings, cluster, ledger, Room(cluster, ledger), queue, self.agents.live, now=self.clock())
        decided: list[tuple[Placement, Decision]] = []
        for step in place(view, entries):
            if isinstance(step, Agree):
                step.agreements = await self.coordinator.agree_or_reuse(step.pools, step.open_work)
            elif isinstance(step, ReadNodes):
                await self.coordinator.refresh(step.unless_within)
            elif isinstance(step, Wait) and self.is_current(step.pod):
                self.hold(step.pod, step.reason, step.message)
            elif isinstance(step, Place):
                decided += step.decided
                for at, _ in step.decided:
                    if at.steps:
                        cluster.nominate(at.task.pod, at.node, at.steps)
                    else:
                        cluster.add_pod(at.task.pod, at.node)
            view.now = self.clock()
        return decided
