"""Two pods cannot share a host port and protocol, unless each names a different address."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections
from evenload.placement.spec.demand import ANY_ADDRESS

_REASON = "node(s) didn't have free ports for the requested pod ports"


def check(pod: Pod, cluster: Cluster) -> Rejections:
    for port in pod.shape.demand.ports:
        for census in cluster.rivals(pod):
            if port.address == ANY_ADDRESS:
                users = census.ports.by_slot((port.protocol, port.port))
            else:
                users = census.addresses.by_slot(port) + census.addresses.by_slot(port._replace(address=ANY_ADDRESS))
            yield users > 0, _REASON
