"""How hot each node and each of its pods has been lately, and for how long a node has been too hot. Pure. Internal."""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass

from evenload.scheduling.ledger.balance import Balance

# A node begins to give pods back above both of the first two, and goes on until it is below one of the others.
HOT, WELL_ABOVE = 0.6, 0.1
_WARM, _NEAR = 0.5, 0.04
_ALWAYS_HOT = 0.9  # whatever the target
_SMOOTHING = 0.2  # of `after`


@dataclass(slots=True)
class Trend:
    mean: float
    latest: float
    at: float

    def add(self, value: float, now: float, seconds: float) -> None:
        """The mean forgets with this time constant."""
        weight = 1 - math.exp(-max(now - self.at, 0.0) / seconds) if seconds else 1.0
        self.mean, self.latest, self.at = self.mean + weight * (value - self.mean), value, now

    def shift(self, amount: float) -> None:
        self.mean += amount
        self.latest += amount

    @property
    def at_least(self) -> float:
        return min(self.mean, self.latest)

    @property
    def at_most(self) -> float:
        return max(self.mean, self.latest)


class Heat:
    def __init__(self, after: float, target: float | None = None) -> None:
        """Whoever sets a target has asked for nodes that warm, so only those well above it are hot."""
        self._hot = max(HOT, min((target or 0.0) + WELL_ABOVE, _ALWAYS_HOT))
        self.nodes: dict[str, Trend] = {}  # utilisation
        self.pods: dict[str, dict[str, Trend]] = {}  # cores, by node and uid, on the nodes that are itemised
        self._after = after
        self._hot_since: dict[str, float] = {}
        self._giving_until: dict[str, float] = {}

    def observe(self, balance: Balance, in_flux: Container[str]) -> None:
        """A node that a pod is moving off or onto keeps the figure that it was given when the move began."""
        for node, budget in balance.budgets.items():
            if not (node in in_flux and node in self.nodes) and (capacity := balance.capacities[node]):
                self._add(self.nodes, node, balance.level - budget / capacity, balance.made_at)

    def observe_pods(self, node: str, cores: Iterable[tuple[str, float]], read_at: float) -> None:
        before, trends = self.pods.get(node, {}), dict[str, Trend]()
        for uid, value in cores:
            if uid in before:
                trends[uid] = before[uid]
            self._add(trends, uid, value, read_at)
        self.pods[node] = trends

    def keep_only(self, nodes: Container[str], itemised: Container[str]) -> None:
        self.nodes = {node: trend for node, trend in self.nodes.items() if node in nodes}
        self.pods = {node: trends for node, trends in self.pods.items() if node in itemised}

    def judge(self, levels: Mapping[str, float], now: float) -> None:
        """`levels` has the level that each node is to be compared with."""
        self._hot_since = {
            node: self._hot_since.get(node, now)
            for node, trend in self.nodes.items()
            if node in levels and trend.mean >= max(self._hot, levels[node] + WELL_ABOVE)
        }
        self._giving_until = {node: until for node, until in self._giving_until.items() if until >= now}

    def suspects(self) -> set[str]:
        """The nodes that give, or may soon."""
        return self._hot_since.keys() | self._giving_until.keys()

    def giving(self, now: float) -> list[str]:
        overdue = {node for node, since in self._hot_since.items() if now - since >= self._after}
        return sorted((overdue | self._giving_until.keys()) & self.nodes.keys())

    def gave(self, node: str, until: float) -> None:
        self._giving_until[node] = until

    def _add(self, trends: dict[str, Trend], key: str, value: float, now: float) -> None:
        if key in trends:
            trends[key].add(value, now, _SMOOTHING * self._after)
        else:
            trends[key] = Trend(value, value, now)


def has_more_to_give(utilization: float, level: float) -> bool:
    return utilization >= max(_WARM, level + _NEAR)
