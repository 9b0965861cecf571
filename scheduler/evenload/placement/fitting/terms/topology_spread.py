"""How far a node would take the pod's ScheduleAnyway constraints beyond their maxSkew. Internal."""

from collections.abc import Iterator

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats
from evenload.placement.rules.topology_spread import counted_nodes, with_every_key
from evenload.placement.spec.peers import Spread

_WEIGHT = 100  # of each pod too many: a constraint states none, so it gets the most that an affinity can state


def _skews(case: Case) -> Iterator[tuple[Spread, Floats]]:
    """With the pod added to each slot; NaN where the node lacks a key."""
    cluster, spreads = case.cluster, case.pod.shape.constraints.peers.soft_spread
    labelled = with_every_key(spreads, cluster)
    for spread in spreads:
        counted = counted_nodes(spread, labelled, case.pod, cluster)
        column = cluster.table.label(spread.topology_key)
        pods = column.totals(cluster.count(spread.selector) * (counted & bool(spread.selector.labels)))[column.codes]
        fewest = pods[counted].min() if counted.any() else 0
        yield spread, np.where(labelled, pods + spread.counts_itself - fewest, np.nan)


def cost(case: Case) -> Floats | None:
    if not case.pod.shape.constraints.peers.soft_spread:
        return None
    excess = np.sum([np.maximum(skew - spread.max_skew, 0) for spread, skew in _skews(case)], axis=0)
    beyond_all = float(np.fmax.reduce(excess, initial=0)) + 1
    return np.where(np.isnan(excess), beyond_all, excess).astype(np.float64) * _WEIGHT


def words(case: Case, slot: int) -> str:
    skews = [(spread, skew[slot]) for spread, skew in _skews(case)]
    if np.isnan(skews[0][1]):
        return "lacks a label that the constraints name"
    return " and ".join(
        f"would have a skew of {skew:.0f} by {spread.topology_key} (maxSkew {spread.max_skew})"
        for spread, skew in skews
    )
