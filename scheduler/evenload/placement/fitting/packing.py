"""Whether enough pods of a group fit together, however tightly. It leaves the cluster as it was. Internal.

The search is depth first, tightest node first, and gives up after a bounded effort.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Mask
from evenload.placement.kinds import Kinds
from evenload.placement.pod import Pod

_MOST_STEPS_BACK = 200


def hardest_first(pods: Sequence[Pod], cluster: Cluster) -> list[Pod]:
    """Those that must follow others last. Otherwise the narrowest pool first, and then the largest."""

    def ease(pod: Pod) -> tuple[bool, int, float]:
        pool, table = rules.eligible(pod, cluster), cluster.table
        shares = (amount * table.per_unit(name)[pool].sum() for name, amount in pod.shape.demand.requests)
        companions = pod.shape.constraints.peers.companions
        follows = companions is not None and not companions.matches(pod, cluster)
        return follows, int(np.count_nonzero(pool)), -max(shares, default=0.0)

    kinds = Kinds(pods, cluster, rules_only=True)
    eases = {kind: ease(pod) for kind, pod in {kinds.of(pod): pod for pod in pods}.items()}
    return sorted(pods, key=lambda pod: eases[kinds.of(pod)])


def tightest_first(pod: Pod, cluster: Cluster, among: Mask) -> list[int]:
    """The slots, with that of the node that the pod has been promised ahead of all."""
    left = np.zeros(len(among))
    with cluster.without(pod):
        for resource, free in rules.left_after(pod, cluster).items():
            left += free * cluster.table.per_unit(resource)
    if (promised := cluster.slot.get(cluster.promised_node(pod.uid) or "")) is not None:
        left[promised] = -np.inf
    slots = np.flatnonzero(among)
    return [int(slot) for slot in slots[left[slots].argsort(kind="stable")[:_MOST_STEPS_BACK]]]


def pack(pods: Sequence[Pod], needed: int, cluster: Cluster) -> list[tuple[Pod, int]] | None:
    """`needed` of the pods with their slots, in an order in which each is legal."""
    if len(pods) < needed or _too_few_places(pods, needed, cluster):
        return None
    hardest = hardest_first(pods, cluster)
    # Where not all are needed, the small ones are the likelier to be enough.
    return _search(hardest, needed, cluster) or (
        _search(hardest[::-1], needed, cluster) if needed < len(pods) else None
    )


def _too_few_places(pods: Sequence[Pod], needed: int, cluster: Cluster) -> bool:
    """By requests alone, with each size of pod given all the room."""
    if any(cluster.promised_node(pod.uid) for pod in pods):
        return False
    sizes = Counter((pod.shape.demand, pod.shape.constraints.nodes, pod.priority) for pod in pods)
    samples = {(pod.shape.demand, pod.shape.constraints.nodes, pod.priority): pod for pod in pods}
    places = 0
    for size, count in sizes.items():
        pod = samples[size]
        if any(pod.shape.storage):  # its pool may not be that of the others
            places += count
            continue
        free = rules.left_after(pod, cluster)
        copies = np.min([free[name] // amount + 1 for name, amount in pod.shape.demand.requests], axis=0)
        places += min(count, int(copies.clip(0, count)[rules.eligible(pod, cluster)].sum()))
    return places < needed


def _search(pods: Sequence[Pod], needed: int, cluster: Cluster) -> list[tuple[Pod, int]] | None:
    def options(pod: Pod) -> Iterator[int]:
        return iter(tightest_first(pod, cluster, rules.feasible(pod, cluster)))

    untried = [options(pods[0])]
    chosen: list[tuple[Pod, int | None]] = []  # None for a pod that is left out
    trials: list[ExitStack] = []
    placed = steps_back = 0
    try:
        while placed < needed:
            pod = pods[len(chosen)]
            slot = next(untried[-1], None)
            may_be_left_out = placed + len(pods) - len(chosen) > needed
            if slot is None and not may_be_left_out:
                while chosen and chosen[-1][1] is None:
                    del chosen[-1], untried[-1], trials[-1]
                steps_back += 1
                if not chosen or steps_back > _MOST_STEPS_BACK:
                    return None
                trials.pop().close()
                del chosen[-1], untried[-1]
                placed -= 1
                continue
            chosen.append((pod, slot))
            trials.append(ExitStack())
            if slot is not None and (node := cluster.nodes[slot]):
                trials[-1].enter_context(cluster.trial())
                cluster.add_pod(pod, node.name)
                placed += 1
            if placed < needed:
                untried.append(options(pods[len(chosen)]))
        return [(pod, slot) for pod, slot in chosen if slot is not None]
    finally:
        for trial in reversed(trials):
            trial.close()
