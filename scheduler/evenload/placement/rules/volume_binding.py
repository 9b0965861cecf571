"""Each WaitForFirstConsumer claim needs a free volume that the node reaches, or a provisioner with room there."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections
from evenload.placement.volumes.matching import UnboundClaims


def check(pod: Pod, cluster: Cluster) -> Rejections:
    no_volume, no_room = UnboundClaims(pod, cluster.storage).obstacles(cluster.table)
    yield no_volume, "node(s) didn't find available persistent volumes to bind"
    yield no_room, "node(s) did not have enough free storage"
