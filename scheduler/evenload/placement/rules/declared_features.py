"""The node must declare every kubelet feature that the pod's spec needs."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections


def check(pod: Pod, cluster: Cluster) -> Rejections:
    if needed := pod.shape.demand.features:
        declared = cluster.table.column("features", lambda node: node.features)
        yield declared.apply(needed.issubset) == 0, "node(s) didn't match Pod's required features"
