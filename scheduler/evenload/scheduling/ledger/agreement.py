"""What is asked of a round, and what it gives. Pure. Internal."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

from evenload.placement.cluster import Cluster
from evenload.placement.fitting.pools import Pool
from evenload.placement.node import Node
from evenload.scheduling.cluster_api import Decision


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
        nodes = [node for node in compress(cluster.nodes, pool.open.tolist()) if node is not None]
        return cls(pool.eligible.tobytes(), nodes, pods, work)
