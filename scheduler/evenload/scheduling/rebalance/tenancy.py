"""What the bound pods say of the nodes: which pools there are, and which nodes have pods to lose. Pure. Internal."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Mask
from evenload.placement.labels import Requirement
from evenload.placement.pod import PLAIN_POD, Pod
from evenload.placement.spec.node_constraints import NodeConstraints
from evenload.scheduling.rebalance.movable import lasting_objection

DEFAULT_POOL = "default"
_MOST_POOLS = 8  # each costs rounds of its own
_MOST_CONSTRAINTS = 64


@dataclass(slots=True)
class Tenancy:
    scheduler_name: str
    occupied: set[str] = field(default_factory=set)  # nodes with a pod that would have to run elsewhere without them
    anchored: set[str] = field(default_factory=set)  # those on which such a pod neither ends nor may be moved
    _constraints: Counter[NodeConstraints] = field(default_factory=Counter)  # of our own pods

    def count(self, node: str, pods: Iterable[Pod]) -> None:
        for pod in pods:
            if pod.tenure.tied_to_node or pod.deleting:
                continue
            self.occupied.add(node)
            if pod.scheduler_name == self.scheduler_name:
                self._constraints[pod.shape.constraints.nodes] += 1
            if node not in self.anchored and not pod.traits.ends and lasting_objection(pod, self.scheduler_name):
                self.anchored.add(node)

    def pools(self, cluster: Cluster) -> dict[str, Mask]:
        """By name: the nodes that any pod may use, and the other sets of nodes that most of our pods may use."""
        found: dict[bytes, tuple[str, Mask]] = {}
        for constraints in (NodeConstraints(), *dict(self._constraints.most_common(_MOST_CONSTRAINTS))):
            shape = replace(PLAIN_POD.shape, constraints=PLAIN_POD.shape.constraints._replace(nodes=constraints))
            nodes = rules.eligible(replace(PLAIN_POD, shape=shape), cluster)
            is_default = constraints == NodeConstraints()
            if nodes.sum() > (0 if is_default else 1) and len(found) < _MOST_POOLS:
                found.setdefault(nodes.tobytes(), (DEFAULT_POOL if is_default else _name(constraints), nodes))
        pools: dict[str, Mask] = {}
        for name, nodes in found.values():
            pools[f"{name} ({len(pools)})" if name in pools else name] = nodes
        return pools


def _name(constraints: NodeConstraints) -> str:
    """Short, and the same for as long as the pods ask the same."""
    terms = (",".join(map(_requirement, term.labels + term.name)) for term in constraints.required)
    tolerated = sorted({each.key or "*" for each in constraints.tolerations if "node.kubernetes.io/" not in each.key})
    parts = " or ".join(filter(None, terms)), f"tolerating {','.join(tolerated)}" if tolerated else ""
    return (" ".join(filter(None, parts)) or "other")[:120]


def _requirement(requirement: Requirement) -> str:
    key, operator, values = requirement.key, requirement.operator, "|".join(sorted(requirement.values))
    return f"{key}={values}" if operator == "In" else f"{key} {operator} {values}".rstrip()
