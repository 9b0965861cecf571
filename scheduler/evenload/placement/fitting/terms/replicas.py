"""No node and no zone holds so many of a controller's replicas that its loss takes the workload down. Internal.

The limit never falls as replicas are added, so it holds at each step when they come one at a time. Each revision of a
Deployment has its own ReplicaSet and is counted alone, so it also holds when the old revision has gone.
"""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.labels import ZONE
from evenload.placement.pod import Pod

_ENOUGH_FOR_HALF = 3  # nodes, for no node to hold more than half of an odd number


def most_in_one(replicas: int, domains: int) -> int:
    """Half, or twice an equal share if that is less, unless there are too few domains or replicas for it."""
    domains = max(domains, 1)
    return max(min(replicas // 2, 2 * replicas // domains), -(-replicas // domains))


def states_its_spread(pod: Pod) -> bool:
    peers = pod.shape.constraints.peers
    return bool(peers.hard_spread or peers.soft_spread)


def _domains(case: Case) -> Integers:
    """How many nodes the pod's pool has, and how many zones."""

    def count() -> Integers:
        zones = case.cluster.table.label(ZONE).codes[case.pool()]
        return np.array([len(zones), np.count_nonzero(np.bincount(zones)[1:])])

    shape = case.pod.shape.bare  # whose volumes can change its pool while the nodes stay as they are
    domains = count() if any(shape.storage) else case.cluster.table.remember(("domains", shape), count)
    if (spare := case.board.spare) is None:
        return domains
    # A share is one of the nodes in use, or a large service would keep every spare node. Half must still be possible.
    in_use = np.count_nonzero(case.pool() & (spare.turn == 0))
    return np.array([min(max(in_use, _ENOUGH_FOR_HALF), domains[0]), domains[1]])


class Crowd:
    """Some replicas by slot, and the pod as one more."""

    def __init__(self, case: Case, counts: Integers) -> None:
        self._counts, self._total = counts, int(counts.sum()) + 1
        self._zones = case.cluster.table.label(ZONE)
        self._node_limit, self._zone_limit = (most_in_one(self._total, each) for each in _domains(case).tolist())

    def excess(self) -> Floats:
        """How many too many each slot's node and zone would hold together."""
        in_zones = np.maximum(self._zones.totals(self._counts) + (1 - self._zone_limit), 0)
        return in_zones.take(self._zones.codes) + np.maximum(self._counts + (1 - self._node_limit), 0)

    def words(self, slot: int, whose: str) -> str:
        text = f"would hold {self._counts[slot] + 1} of the {self._total} {whose} (limit {self._node_limit})"
        if zone := self._zones.codes[slot]:
            text += f", and its zone {self._zones.totals(self._counts)[zone] + 1:.0f} (limit {self._zone_limit})"
        return text


def cost(case: Case) -> Floats | None:
    owner = case.pod.shape.replica_of
    if owner is None or states_its_spread(case.pod):
        return None
    return Crowd(case, case.cluster.replicas(owner)).excess()


def words(case: Case, slot: int) -> str:
    owner = case.pod.shape.replica_of
    return Crowd(case, case.cluster.replicas(owner)).words(slot, f"replicas of {owner[1]} {owner[2]}") if owner else ""
