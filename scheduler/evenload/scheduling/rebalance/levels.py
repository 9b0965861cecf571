"""Each pool's level z*, as its agents last agreed it, and what follows from it for each node. Internal."""

import asyncio
import itertools
import math
from collections.abc import Callable, Container

from evenload.placement.cluster import Cluster
from evenload.scheduling.deciding.guidance import Guidance
from evenload.scheduling.ledger.balance import Balance
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.rebalance.heat import Heat
from evenload.scheduling.rebalance.spare import SpareNodes
from evenload.scheduling.rebalance.tenancy import DEFAULT_POOL, Tenancy
from evenload.scheduling.rounds.runner import RoundRunner
from evenload.scheduling.settings import Settings

_REFRESHES_TO_WAIT = 3  # for a round that is run anyway to bring the default pool's level
_RECOUNT_SECONDS = 60.0
_NODES_AT_ONCE = 200  # are counted before other work has a turn
_MOST_ITEMISED = 200
_OVERFLOW = 0.1  # above the target, a burst spills onto spare nodes


class Levels:
    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        ledger: ClusterLedger,
        rounds: RoundRunner,
        guidance: Guidance,
        clock: Callable[[], float],
    ) -> None:
        self.balances: dict[str, Balance] = {}  # by pool. One without consensus is left out
        self.of_node: dict[str, float] = {}  # the lowest level among its pools
        self.heat = Heat(settings.rebalance_after, settings.target_utilization)
        self.spare_since: dict[str, float] = {}
        self.tenancy = Tenancy(settings.scheduler_name)
        target = settings.target_utilization
        self.spare = None if target is None else SpareNodes(cluster, target, settings.rebalance_after)
        guidance.overflow = min((target or 1.0) + _OVERFLOW, 1.0)
        self._settings = settings
        self._cluster = cluster
        self._ledger = ledger
        self._rounds = rounds
        self._guidance = guidance
        self._clock = clock
        self._counted_at = self._looked_at = -math.inf
        self._asked_at: dict[str, float] = {}  # by pool

    def start_term(self) -> None:
        """A new leader's backlog goes first: the level can wait for the round that is run anyway."""
        self._looked_at = self._clock()

    def recall_spare(self, names: list[str]) -> None:
        if self.spare is not None and names:
            self.spare.recall(names, self._clock())
            self._guidance.spare = self.spare.names

    def is_due(self) -> bool:
        """Whether a round has brought news, or none has for too long."""
        latest, waited = self._rounds.balance, self._clock() - self._looked_at
        has_news = latest is not None and latest.made_at > self._looked_at
        return waited >= (0.5 if has_news else _REFRESHES_TO_WAIT) * self._settings.refresh

    async def look_at_everything(self) -> None:
        """For a cluster that stands still: every pool, and every pod's use."""
        self._ledger.itemised = set(self._cluster.slot)
        await self.look(every_pool=True)

    async def look(self, in_flux: Container[str] = (), *, every_pool: bool = False) -> None:
        """Rounds hold up pods, so beside the default pool only one is asked, in turn."""
        if self._clock() - self._counted_at >= min(_RECOUNT_SECONDS, self._settings.rebalance_after):
            await self._recount()
        pools = {
            name: frozenset(node.name for node in itertools.compress(self._cluster.nodes, mask.tolist()) if node)
            for name, mask in self.tenancy.pools(self._cluster).items()
        }
        self._asked_at = {name: self._asked_at.get(name, -math.inf) for name in pools}
        self.balances = {name: balance for name, balance in self.balances.items() if name in pools}
        others = sorted(pools.keys() - {DEFAULT_POOL}, key=lambda name: (self._asked_at[name], name))
        for name in [*(pools.keys() & {DEFAULT_POOL}), *(others if every_pool else others[:1])]:
            self._asked_at[name] = self._clock()
            if (balance := await self._agreed(name, pools[name])) is None:
                self.balances.clear()  # whatever stops this round would stop the others
                break
            self.balances[name] = balance
            self.heat.observe(balance, in_flux)
        self._looked_at = now = self._clock()
        if self.spare is not None and pools and self.balances.keys() == pools.keys():
            self.spare.update(self.balances, self.tenancy, now)
            self._guidance.spare = self.spare.names
        self.spare_since = {name: self.spare_since.get(name, now) for name in self._guidance.spare}
        self._judge(now)

    async def _agreed(self, pool: str, nodes: frozenset[str]) -> Balance | None:
        latest, oldest = self._rounds.balance, self._clock() - _REFRESHES_TO_WAIT * self._settings.refresh
        if pool == DEFAULT_POOL and latest is not None and latest.made_at > oldest:
            return latest
        return await self._rounds.survey(nodes)

    async def _recount(self) -> None:
        tenancy, accounts = Tenancy(self._settings.scheduler_name), self._ledger.accounts
        for number, node in enumerate(list(accounts), 1):
            if node in accounts:
                tenancy.count(node, (charge.pod for charge in accounts[node].charges.values()))
            if number % _NODES_AT_ONCE == 0:
                await asyncio.sleep(0)
        self.tenancy, self._counted_at = tenancy, self._clock()

    def _judge(self, now: float) -> None:
        by_level = [
            (balance.level if self.spare is None else self.spare.level_in_use(balance, self.tenancy), balance)
            for balance in self.balances.values()
        ]
        by_level.sort(key=lambda pair: -pair[0])
        self.of_node = {node: level for level, balance in by_level for node in balance.budgets}
        heat, ledger = self.heat, self._ledger
        heat.keep_only(self.of_node.keys() & self._cluster.slot.keys(), ledger.itemised)
        heat.judge(self.of_node, now)
        for node in ledger.itemised & heat.nodes.keys():
            if (account := ledger.accounts[node]).reading is not None:
                heat.observe_pods(node, account.reading.pod_cores, account.read_at)
        wanted = (heat.suspects() | (self.spare_since.keys() & self.tenancy.occupied)) & heat.nodes.keys()
        if self._settings.rebalance != "off":
            ledger.itemised = set(sorted(wanted, key=lambda node: -heat.nodes[node].mean)[:_MOST_ITEMISED])
