"""A ReadWriteOncePod claim serves one pod in the whole cluster."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections
from evenload.placement.volumes.matching import claims_of

_REASON = (
    "node(s) unavailable due to PersistentVolumeClaim with ReadWriteOncePod access mode already in-use by another pod"
)


def check(pod: Pod, cluster: Cluster) -> Rejections:
    for claim in claims_of(pod, cluster.storage):
        if "ReadWriteOncePod" in claim.want.access_modes:
            if any(claim.key in census.claims for census in cluster.settled() + cluster.promised(pod)):
                yield cluster.table.present, _REASON
            for census in cluster.nominees(pod):
                yield census.claims.by_slot(claim.key) > 0, _REASON
