"""A CSI driver may ask that its volumes' pods go only to nodes where it is installed."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections


def check(pod: Pod, cluster: Cluster) -> Rejections:
    storage = cluster.storage
    for name in sorted({attachment.driver for attachment in storage.attached.of_pod(pod)}):
        if name in storage.drivers and storage.drivers[name].must_be_installed:
            yield storage.attached.installed.by_slot(name) == 0, f"{name} CSI driver is not installed on the node"
