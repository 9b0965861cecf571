"""Running rounds: one at a time, again without an agent that fails, and by the flagged fallback as the last resort."""

import asyncio
import itertools
import logging
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from evenload import names
from evenload.agent_client.interface import Agents
from evenload.consensus import overlay, waterfill
from evenload.load.work import Usage
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.pools import Pool
from evenload.placement.node import Node
from evenload.placement.pod import PLAIN_POD
from evenload.protocol.guest_answers import with_guests_budgets
from evenload.protocol.messages import Answer, Order
from evenload.scheduling.ledger.agreement import Agreement, RoundRequest
from evenload.scheduling.ledger.balance import Balance, balance_of
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.reports import Observer, RoundReport
from evenload.scheduling.rounds import audit
from evenload.scheduling.rounds.stragglers import Stragglers
from evenload.scheduling.settings import Settings

log = logging.getLogger(__name__)

_MAX_ATTEMPTS = 4
_MAX_RECENT = 32


@dataclass(frozen=True, slots=True)
class _Consensus:
    """A round whose answers have passed the audit."""

    orders: Mapping[str, Order]
    answers: Mapping[str, Answer]
    balance: Balance | None
    retries: int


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
        self.balance: Balance | None = None  # of the latest refresh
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
        self._balances: dict[frozenset[str], Balance] = {}  # by the nodes that answered
        self._stragglers = Stragglers()

    def forget(self) -> None:
        """Reuse no budgets from before now: the nodes have changed."""
        self._recent.clear()

    def start_term(self) -> None:
        """Another leader may have been at work, so nothing that the agents said before holds."""
        self.forget()
        self._asked.clear()
        self._balances.clear()
        self.balance = None

    def reusable(self, pool: Pool, work: float) -> Agreement | None:
        """A recent round's budgets, if this work is too little to move the pool's level."""
        return self._reusable(pool.eligible.tobytes(), work)

    async def agree_or_reuse(self, requests: Sequence[RoundRequest], work: float) -> list[Agreement | None]:
        recent = [self._reusable(request.key, work) for request in requests]
        return recent if all(recent) else await self.agree(requests)

    def _reusable(self, key: bytes, work: float) -> Agreement | None:
        recent = self._recent.get(key)
        if recent is None or work >= self._settings.epsilon * recent.capacity:
            return None
        # Half as long again as the pause between rounds, so that they last until the next has ended.
        return recent if self._clock() - recent.made_at < 1.5 * self._settings.refresh else None

    async def refresh(self, unless_within: float = 0.0) -> None:
        """A round with an empty bucket, among the nodes that any pod may use."""
        if self._clock() - self._refreshed_at < unless_within:
            return  # without waiting for the round that may be under way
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
        usable = rules.eligible(PLAIN_POD, self._cluster)
        if not usable.any():
            usable = np.array([node is not None for node in self._cluster.nodes], dtype=bool)
        self._asked.update(self._agents.live())
        request, began = RoundRequest.of(self._cluster, Pool(usable, usable), 0, 0.0), self._clock()
        consensus = await self._consensus(request, {}, read_all=True)
        self.balance = consensus.balance if consensus else None
        if consensus:
            self._accept(request, consensus, began)
        self._refreshed_at = self._clock()

    async def survey(self, nodes: frozenset[str]) -> Balance | None:
        """The balance among those of these nodes that have a live agent: a recent one, or that of an empty round.

        Such a round renews the readings of the nodes in it. It is not reported, and its budgets are not for reuse.
        """
        if recent := self._recent_balance(nodes):
            return recent
        async with self._turn:
            if recent := self._recent_balance(nodes):
                return recent
            live, pool = self._agents.live(), self._answering(nodes)
            if not all(live[node.name].compact for node in pool):
                return None
            consensus = await self._consensus(RoundRequest(b"", pool, 0, 0.0), {}, read_all=False)
            if consensus is None:
                return None
            self._settle(consensus)
            return consensus.balance

    def _answering(self, nodes: frozenset[str]) -> list[Node]:
        live = self._agents.live()
        return [node for name in nodes if name in live and (node := self._cluster.node(name)) and node.cores]

    def _recent_balance(self, nodes: frozenset[str]) -> Balance | None:
        recent = self._balances.get(frozenset(node.name for node in self._answering(nodes)))
        return recent if recent and self._clock() - recent.made_at < self._settings.refresh else None

    def _remember(self, balance: Balance) -> None:
        oldest = balance.made_at - self._settings.refresh
        self._balances = {nodes: each for nodes, each in self._balances.items() if each.made_at > oldest}
        self._balances[frozenset(balance.budgets)] = balance

    async def agree(self, requests: Sequence[RoundRequest]) -> list[Agreement | None]:
        """An agreement for each request, in turn; None where there are no agents and the fallback is off."""
        promised: dict[str, float] = {}
        agreements = []
        async with self._turn:
            for request in requests:
                began = self._clock()
                due = not request.pods or began - self._refreshed_at >= self._settings.refresh
                consensus = await self._consensus(request, promised, read_all=due)
                agreement = self._accept(request, consensus, began) if consensus else None
                if agreement is None and self._settings.fallback:
                    agreement = self._fallback(request, promised)
                for node, budget in agreement.budgets.items() if agreement else ():
                    promised[node] = promised.get(node, 0.0) + budget
                agreements.append(agreement)
        return agreements

    async def _consensus(
        self, request: RoundRequest, promised: Mapping[str, float], *, read_all: bool
    ) -> _Consensus | None:
        for retries in range(_MAX_ATTEMPTS):
            round_id = next(self._round_ids)
            orders = self._orders(round_id, request, promised, read_all)
            if not orders:
                break
            if answers := await self._agents.run(orders):
                answers = with_guests_budgets(orders, answers)
                balance = balance_of(orders, answers, self._clock())
                if self._make_sense(round_id, orders, answers, balance):
                    self._note_stragglers(answers)
                    if balance:
                        self._remember(balance)
                    return _Consensus(orders, answers, balance, retries)
            self._stragglers.forget(self._clock())
        return None

    def _note_stragglers(self, answers: Mapping[str, Answer]) -> None:
        before = self._stragglers.known
        self._stragglers.note(answers, self._clock())
        for node in sorted(before ^ self._stragglers.known):
            if node in before:
                log.info("the agent of %s is no longer slow", node)
            else:
                log.info("the agent of %s is slow: another will mix its numbers for it", node)

    def _orders(
        self, round_id: str, request: RoundRequest, promised: Mapping[str, float], read_all: bool
    ) -> dict[str, Order]:
        live, now = self._agents.live(), self._clock()
        self._ledger.update_mean_clock(live)
        everyone = {node.name: node for node in self._cluster.nodes if node and node.cores and node.name in live}
        pool = {node.name for node in request.nodes if node.name in everyone}
        if not pool:
            return {}
        # Other members mean other neighbours and new connections, so only a small pool gets an overlay of its own,
        # and not when the other nodes are due to be read anyway.
        members = sorted(pool if 2 * len(pool) <= len(everyone) and not read_all else everyone)
        compact = all(live[name].compact for name in members)
        guests = self._stragglers.known.intersection(members) if compact else frozenset()
        # Where everyone sends to everyone, a round is as short as a guest's. A host takes one guest.
        if len(members) <= overlay.DEGREE or 2 * len(guests) > len(members):
            guests = frozenset()
        members.sort(key=guests.__contains__)
        survey = compact and not request.pods and not request.work and not promised
        hint = self._recent[request.key].level if request.key in self._recent else None
        orders = {}
        for name, links in zip(members, _overlay(len(members), len(guests)), strict=True):
            orders[name] = Order(
                round=round_id,
                links=links,
                addresses={other: live[members[other]].address for other in links.receivers},
                epsilon=self._settings.epsilon,
                hint=hint,
                share=request.work / len(pool) if name in pool else 0.0,
                promised=promised.get(name, 0.0),
                relay=name not in pool,
                terms=self._ledger.terms(everyone[name]),
                pods=self._ledger.accounts[name].take_changes(live[name].session, now),
                compact=compact,
                survey=survey,
            )
        return orders

    def _make_sense(
        self, round_id: str, orders: Mapping[str, Order], answers: Mapping[str, Answer], balance: Balance | None
    ) -> bool:
        senseless = audit.senseless_answers(orders, answers)
        for node, cause in senseless.items():
            self._agents.distrust(node, cause)
        if senseless:
            return False
        if not audit.budgets_add_up(orders, answers):
            log.warning("round %s: the budgets do not add up to the bucket", round_id, extra={"round": round_id})
            return False
        if balance and not audit.balance_adds_up(balance, self._settings.epsilon):
            log.warning("round %s: the balance budgets do not add up to 0", round_id, extra={"round": round_id})
            return False
        return True

    def _settle(self, consensus: _Consensus) -> None:
        orders, now = consensus.orders, self._clock()
        for node, answer in consensus.answers.items():
            if node in self._cluster.slot:
                self._ledger.accounts[node].settle(answer, orders[node].promised, orders[node].relay, now)
            for usage in answer.usage:
                self._on_usage(node, usage)

    def _accept(self, request: RoundRequest, consensus: _Consensus, began: float) -> Agreement:
        self._settle(consensus)
        orders, answers, now = consensus.orders, consensus.answers, self._clock()
        self._asked.update(orders)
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
        iterations = max(answer.iterations for answer in answers.values())
        messages = sum(answer.messages for answer in answers.values())
        self._report(agreement, request, len(orders), self._clock() - began, iterations, messages, consensus.retries)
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


@lru_cache(maxsize=4)
def _overlay(size: int, guests: int) -> list[overlay.Links]:
    """The links of each member. The last ones are the guests."""
    mixing = size - guests
    return overlay.with_guests([overlay.links(member, mixing) for member in range(mixing)], range(guests))
