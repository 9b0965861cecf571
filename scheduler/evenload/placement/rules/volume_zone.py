"""Zone and region labels on a bound volume must match the node's, unless the node has none of either."""

from evenload.placement.cluster import Cluster
from evenload.placement.labels import Requirement
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections
from evenload.placement.spec.node_constraints import NodeTerm
from evenload.placement.volumes.matching import bound_volumes
from evenload.placement.volumes.objects import PLACE_LABELS

_NOWHERE_IN_PARTICULAR = NodeTerm(tuple(Requirement(key, "DoesNotExist") for key in PLACE_LABELS))


def check(pod: Pod, cluster: Cluster) -> Rejections:
    for volume in bound_volumes(pod, cluster.storage, ephemeral=False):  # kube-scheduler skips them too
        for key, successor in PLACE_LABELS.items():
            places = frozenset(place.strip() for place in volume.labels.get(key, "").split("__"))
            if "" not in places:
                terms = (
                    NodeTerm((Requirement(key, "In", places),)),
                    NodeTerm((Requirement(key, "DoesNotExist"), Requirement(successor, "In", places))),
                    _NOWHERE_IN_PARTICULAR,
                )
                yield ~cluster.table.matching(terms), "node(s) had no available volume zone"
