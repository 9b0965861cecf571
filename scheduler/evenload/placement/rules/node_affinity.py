"""The node must match the nodeSelector and one term of the required node affinity."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections


def check(pod: Pod, cluster: Cluster) -> Rejections:
    matching = cluster.table.matching(pod.shape.constraints.nodes.required)
    yield ~matching, "node(s) didn't match Pod's node affinity/selector"
