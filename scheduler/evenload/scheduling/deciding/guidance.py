"""What the rebalancer asks of placement: where replacements go, and which nodes to keep empty. Pure. Internal."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Spare, Steer
from evenload.placement.index.node_table import Mask


@dataclass(slots=True)
class Guidance:
    steering: dict[str, Steer] = field(default_factory=dict)  # by the replacement's uid
    spare: Sequence[str] = ()  # in the order in which they would come back
    overflow: float = 1.0

    def spare_nodes(self, cluster: Cluster) -> Spare | None:
        if not (slots := [cluster.slot[name] for name in self.spare if name in cluster.slot]):
            return None
        turn = np.zeros(len(cluster.nodes))
        turn[slots] = np.arange(len(slots)) + 1
        return Spare(turn, self.overflow)

    def in_use(self, cluster: Cluster, nodes: Mask) -> Mask:
        """Those that are not spare, or all of them if there are none."""
        spare = self.spare_nodes(cluster)
        return nodes if spare is None or not (kept := nodes & (spare.turn == 0)).any() else kept
