"""Running rounds: one at a time, again without an agent that fails, and by the flagged fallback as the last resort."""

import asyncio
import itertools
import logging
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from evenload import names
from evenload.agent_client.interface import Agents
from evenload.consensus import overlay, waterfill
from evenload.load.work import Usage
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.pools import Pool
from evenload.placement.index.node_table import Mask
from evenload.placement.node import Node
from evenload.placement.pod import parse_pod
from evenload.protocol.messages import Answer, Order
from evenload.scheduling.cluster_api import Decision
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.reports import Observer, RoundReport
from evenload.scheduling.rounds import audit
from evenload.scheduling.settings import Settings

log = logging.getLogger(__name__)

_MAX_ATTEMPTS = 4
_MAX_RECENT = 32
_PLAIN_POD = parse_pod({"metadata": {"name": "plain"}, "spec": {"containers": [{"name": "plain"}]}})


@dataclass(frozen=True, slots=True)
class Agreement:
    round: str
    level: float
    decided_by: str
    budgets: Mapping[str, float]  # of the nodes below the level
    capacity: float  # of the pool
    made_at: float

    def decision(self, node: str, run_seconds: float | None = None) -> Decision:
        return Decision(node, self.round, self.level, self.budgets.get(node, 0.0), self.decided_by, run_seconds)


@dataclass(frozen=True, slots=True)
class RoundRequest:
    """One pool's part of a bucket, taken while the slots meant what the masks say."""

    key: bytes
    nodes: list[Node]
    pods: int
    work: float

    @classmethod
    def of(cls, cluster: Cluster, pool: Pool, pods: int, work: float) -> "RoundRequest":
        return cls(pool.eligible.tobytes(), _nodes(cluster, pool.open), pods, work)


class RoundRunner:
    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        ledger: ClusterLedger,
        agents: Agents,
        observer: Observer,
        on_usage: Callable[[str, Usage], None],
        clock: Callable[[], float],
    ) -> None:
        self.last_round: RoundReport | None = None
        self._refreshed_at = -np.inf  # when all agents were last asked
        self._settings = settings
        self._cluster = cluster
        self._ledger = ledger
        self._agents = agents
        self._observer = observer
        self._on_usage = on_usage
        self._clock = clock
        self._turn = asyncio.Lock()
        prefix = secrets.token_hex(3)
        self._round_ids = (f"{prefix}-{number}" for number in itertools.count(1))
        self._asked: set[str] = set()  # the agents that have had an order since they came
        self._recent: dict[bytes, Agreement] = {}  # by pool, oldest first

    def forget(self) -> None:
        """Reuse no budgets from before now: the nodes have changed."""
        self._recent.clear()

    def start_term(self) -> None:
        """Another leader may have been at work, so nothing that the agents said before holds."""
        self.forget()
        self._asked.clear()

    def reusable(self, pool: Pool, work: float) -> Agreement | None:
        """A recent round's budgets, if this work is too little to move the pool's level."""
        recent = self._recent.get(pool.eligible.tobytes())
        if recent is None or work >= self._settings.epsilon * recent.capacity:
            return None
        # Half as long again as the pause between rounds, so that they last until the next has ended.
        return recent if self._clock() - recent.made_at < 1.5 * self._settings.refresh else None

    async def refresh(self, unless_within: float = 0.0) -> None:
        """A round with an empty bucket, among the nodes that any pod may use."""
        async with self._turn:
            if self._clock() - self._refreshed_at >= unless_within:
                await self._refresh()

    async def keep_fresh(self) -> None:
        """Refresh if it is time to, or if an agent has come since: its node has no reading, and cannot wait."""
        async with self._turn:
            self._asked &= self._agents.live().keys()
            newcomers = len(self._asked) < len(self._agents.live())
            if newcomers or self._clock() - self._refreshed_at >= self._settings.refresh:
                await self._refresh()

    async def _refresh(self) -> None:
        usable = rules.eligible(_PLAIN_POD, self._cluster)
        if not usable.any():
            usable = np.array([node is not None for node in self._cluster.nodes], dtype=bool)
        self._asked.update(self._agents.live())
        await self._consensus(RoundRequest.of(self._cluster, Pool(usable, usable), 0, 0.0), {})
        self._refreshed_at = self._clock()

    async def agree(self, requests: Sequence[RoundRequest]) -> list[Agreement | None]:
        """An agreement for each request, in turn; None where there are no agents and the fallback is off."""
        promised: dict[str, float] = {}
        agreements = []
        async with self._turn:
            for request in requests:
                agreement = await self._consensus(request, promised)
                if agreement is None and self._settings.fallback:
                    agreement = self._fallback(request, promised)
                for node, budget in agreement.budgets.items() if agreement else ():
                    promised[node] = promised.get(node, 0.0) + budget
                agreements.append(agreement)
        return agreements

    async def _consensus(self, request: RoundRequest, promised: Mapping[str, float]) -> Agreement | None:
        began = self._clock()
        for retries in range(_MAX_ATTEMPTS):
            round_id = next(self._round_ids)
            orders = self._orders(round_id, request, promised)
            if not orders:
                break
            self._asked.update(orders)
            answers = await self._agents.run(orders)
            if answers is not None and self._make_sense(round_id, orders, answers):
                agreement = self._accept(request, orders, answers)
                iterations = max(answer.iterations for answer in answers.values())
                messages = sum(answer.messages for answer in answers.values())
                self._report(agreement, request, len(orders), self._clock() - began, iterations, messages, retries)
                return agreement
        return None

    def _orders(self, round_id: str, request: RoundRequest, promised: Mapping[str, float]) -> dict[str, Order]:
        live, now = self._agents.live(), self._clock()
        self._ledger.update_mean_clock(live)
        everyone = {node.name: node for node in self._cluster.nodes if node and node.cores and node.name in live}
        pool = {node.name for node in request.nodes if node.name in everyone}
        if not pool:
            return {}
        # Other members mean other neighbours and new connections, so only a small pool gets an overlay of its own,
        # and not when the other nodes are due to be read anyway.
        alone = 2 * len(pool) <= len(everyone) and request.pods and now - self._refreshed_at < self._settings.refresh
        members = sorted(pool if alone else everyone)
        hint = self._recent[request.key].level if request.key in self._recent else None
        orders = {}
        for member, name in enumerate(members):
            links = overlay.links(member, len(members))
            orders[name] = Order(
                round=round_id,
                links=links,
                addresses={receiver: live[members[receiver]].address for receiver in links.receivers},
                epsilon=self._settings.epsilon,
                hint=hint,
                share=request.work / len(pool) if name in pool else 0.0,
                promised=promised.get(name, 0.0),
                relay=name not in pool,
                terms=self._ledger.terms(everyone[name]),
                pods=self._ledger.accounts[name].take_changes(live[name].session, now),
            )
        return orders

    def _make_sense(self, round_id: str, orders: Mapping[str, Order], answers: Mapping[str, Answer]) -> bool:
        senseless = audit.senseless_answers(orders, answers)
        for node, cause in senseless.items():
            self._agents.distrust(node, cause)
        if not senseless and not audit.budgets_add_up(orders, answers):
            log.warning("round %s: the budgets do not add up to the bucket", round_id, extra={"round": round_id})
            return False
        return not senseless

    def _accept(self, request: RoundRequest, orders: Mapping[str, Order], answers: Mapping[str, Answer]) -> Agreement:
        now = self._clock()
        for node, answer in answers.items():
            if node in self._cluster.slot:
                self._ledger.accounts[node].settle(answer, orders[node].promised, orders[node].relay, now)
            for usage in answer.usage:
                self._on_usage(node, usage)
        if all(node in answers for node in self._agents.live() if (known := self._cluster.node(node)) and known.cores):
            self._refreshed_at = now
        pool = {node: answer for node, answer in answers.items() if not orders[node].relay}
        first = next(iter(pool.values()))
        budgets = {node: answer.budget for node, answer in pool.items() if answer.budget > 0}
        capacity = sum(answer.reading.capacity for answer in pool.values())
        agreement = Agreement(first.round, first.level, names.CONSENSUS, budgets, capacity, now)
        self._recent.pop(request.key, None)
        self._recent[request.key] = agreement
        if len(self._recent) > _MAX_RECENT:
            del self._recent[next(iter(self._recent))]
        return agreement

    def _fallback(self, request: RoundRequest, promised: Mapping[str, float]) -> Agreement | None:
        nodes = [node.name for node in request.nodes if node.name in self._cluster.slot]
        if not nodes:
            return None
        now = self._clock()
        standing = self._ledger.standing(self._agents.live(), now)
        slots = [self._cluster.slot[node] for node in nodes]
        capacity = standing.capacity[slots]
        load = standing.utilization[slots] * capacity + [promised.get(node, 0.0) for node in nodes]
        level = waterfill.closed_form(request.work, load, capacity)
        budgets = {node: float(b) for node, b in zip(nodes, level * capacity - load, strict=True) if b > 0}
        agreement = Agreement(next(self._round_ids), level, names.FALLBACK, budgets, float(capacity.sum()), now)
        self._report(agreement, request, 0, self._clock() - now, 0, 0, 0)
        return agreement

    def _report(
        self,
        made: Agreement,
        request: RoundRequest,
        agents: int,
        seconds: float,
        iterations: int,
        messages: int,
        retries: int,
    ) -> None:
        self.last_round = RoundReport(
            made.round, made.level, made.decided_by, request.pods, agents, seconds, iterations, messages, retries
        )
        self._observer.round_ended(self.last_round)
        log.info(
            "round %s: level %.4f by %s for %d pods; %d agents, %d iterations, %d messages, %.0f ms",
            *(made.round, made.level, made.decided_by, request.pods, agents, iterations, messages, 1000 * seconds),
            extra={"round": made.round},
        )


def _nodes(cluster: Cluster, mask: Mask) -> list[Node]:
    return [node for node in itertools.compress(cluster.nodes, mask.tolist()) if node is not None]
