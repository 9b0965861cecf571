"""Pods on one node may share an inline GCE, iSCSI or RBD disk only if all just read it, and EBS never."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections
from evenload.placement.spec.storage import Disk


def check(pod: Pod, cluster: Cluster) -> Rejections:
    for disk in pod.shape.storage.disks:
        for census in cluster.rivals(pod):
            users = census.disks.by_slot(Disk(disk.identity, exclusive=True))
            if disk.exclusive:
                users = users + census.disks.by_slot(Disk(disk.identity, exclusive=False))
            yield users > 0, "node(s) had no available disk"
