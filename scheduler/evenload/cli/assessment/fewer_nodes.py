"""How many nodes would do. Internal."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from evenload.cli.assessment.layout import Layout, belongs_to_node
from evenload.placement import rules
from evenload.placement.index.node_table import Mask

_CONTROL_PLANE = "node-role.kubernetes.io/control-plane"
_SYSTEM_SHARE = 0.1  # up to this much of a node, load that is no pod's is taken to end with the node
_MOST_FAILURES = 50  # in a row
_ROUNDING = 1e-9


def removable_nodes(layout: Layout) -> list[int]:
    """The nodes that run nothing that has to stay on them, smallest and idlest first."""
    found = []
    for slot in np.flatnonzero(layout.usable).tolist():
        node, pods = layout.cluster.nodes[slot], layout.pods_on[slot].values()
        outside_pods = layout.load[slot] - sum(layout.load_of[pod.uid] for pod in pods)
        if (
            node is not None
            and _CONTROL_PLANE not in node.labels
            and outside_pods <= (_SYSTEM_SHARE + _ROUNDING) * layout.capacity[slot]
            and all(belongs_to_node(pod) or pod.deleting or layout.could_run_elsewhere(pod) for pod in pods)
        ):
            found.append(slot)
    return sorted(found, key=lambda slot: (layout.capacity[slot], layout.load[slot]))


def empty_nodes(layout: Layout, removable: list[int], target: float) -> list[int]:
    """Empty one node after another, where its pods fit elsewhere by every rule and below the target. Returns those."""
    kept = layout.usable.copy()
    # Pods go to the node that would be emptied last, so few have to move twice.
    turn = np.full(len(kept), len(removable) + 1, dtype=np.int32)
    turn[removable] = np.arange(len(removable)) + 1
    emptied, failures = [], 0
    for slot in removable:
        kept[slot] = False
        enough = layout.load[kept].sum() + _guests_load(layout, slot) <= target * layout.capacity[kept].sum()
        if kept.any() and enough and _empty(layout, slot, kept, turn, target):
            emptied.append(slot)
            failures = 0
        else:
            kept[slot] = True
            failures += 1
            if failures == _MOST_FAILURES:
                break
    return emptied


def _guests_load(layout: Layout, slot: int) -> float:
    return sum(layout.load_of[uid] for uid, pod in layout.pods_on[slot].items() if not belongs_to_node(pod))


def _empty(layout: Layout, slot: int, kept: Mask, turn: NDArray[np.int32], target: float) -> bool:
    """Moves all of the node's pods, or none."""
    guests = [pod for pod in layout.pods_on[slot].values() if not (belongs_to_node(pod) or pod.deleting)]
    guests.sort(key=lambda pod: (-pod.work.request_cores, -layout.load_of[pod.uid]))
    room = np.where(kept, (target + _ROUNDING) * layout.capacity - layout.load, -np.inf)
    for done, pod in enumerate(guests):
        layout.lift(pod)
        allowed = rules.feasible(pod, layout.cluster) & (room >= layout.load_of[pod.uid])
        best = int((allowed * turn).argmax())
        if not allowed[best]:
            layout.put(pod, slot)
            for moved in guests[:done]:
                layout.lift(moved)
                layout.put(moved, slot)
            return False
        layout.put(pod, best)
        room[best] -= layout.load_of[pod.uid]
    return True


def nodes_by_totals(layout: Layout, removable: list[int], target: float) -> int:
    """How many nodes, largest first, add up to the pods' use of CPU and their requests of everything else."""
    lacking: Counter[str] = Counter()
    offers: dict[int, Counter[str]] = {}
    for slot in np.flatnonzero(layout.usable).tolist():
        node, guests = layout.cluster.nodes[slot], _guests_load(layout, slot)
        offer = offers[slot] = Counter(node.allocatable if node else {})
        for demand, own in ((pod.shape.demand, belongs_to_node(pod)) for pod in layout.pods_on[slot].values()):
            for resource, amount in demand.requests:
                if own:
                    offer[resource] -= amount
                elif resource != "cpu":
                    lacking[resource] += amount
        lacking["cpu"] += int(guests)
        offer["cpu"] = round(target * layout.capacity[slot] - layout.load[slot] + guests)
    staying = offers.keys() - set(removable)
    count = len(staying)
    for slot in staying:
        lacking -= +offers[slot]
    for slot in reversed(removable):
        if any(offers[slot][resource] > 0 for resource in +lacking):
            lacking -= +offers[slot]
            count += 1
    return max(count, 1)
