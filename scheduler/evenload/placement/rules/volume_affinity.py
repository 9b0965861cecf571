"""The node must match the node affinity of every volume that the pod's claims are bound to."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections
from evenload.placement.volumes.matching import bound_volumes


def check(pod: Pod, cluster: Cluster) -> Rejections:
    for volume in bound_volumes(pod, cluster.storage):
        yield ~cluster.table.matching(volume.nodes), "node(s) didn't match PersistentVolume's node affinity"
