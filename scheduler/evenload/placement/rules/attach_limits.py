"""A node holds only so many distinct volumes of each CSI driver. One that its pods already use is free."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections


def check(pod: Pod, cluster: Cluster) -> Rejections:
    attached = cluster.storage.attached
    needed = attached.of_pod(pod)
    nominees = cluster.nominees(pod)
    for driver in {attachment.driver for attachment in needed if attachment.driver in attached.limited}:
        wanted = {attachment for attachment in needed if attachment.driver == driver}
        held, added = attached.totals_with(driver, wanted)
        limits = attached.limits.by_slot(driver)
        over = (added > 0) & (held + added > limits)
        # Which nominees count depends on the pod, so the few nodes that have some with volumes are counted here.
        for name in {name for census in nominees for name in census.with_volumes if name in cluster.slot}:
            in_use, all_held = attached.on_node(name, nominees)
            total = sum(attachment.driver == driver for attachment in all_held) + len(wanted - in_use)
            over[cluster.slot[name]] |= bool(wanted - in_use) and total > limits[cluster.slot[name]]
        yield over & (attached.limited.by_slot(driver) > 0), "node(s) exceed max volume count"
