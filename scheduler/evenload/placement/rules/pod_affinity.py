"""In each term's domain there must be a pod that matches all the terms, unless this pod is the first of them."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections

_REASON = "node(s) didn't match pod affinity rules"


def check(pod: Pod, cluster: Cluster) -> Rejections:
    peers = pod.shape.constraints.peers
    if peers.companions is None:
        return
    columns = [cluster.table.label(term.topology_key) for term in peers.affinity]
    for column in columns:
        yield column.codes == 0, _REASON
    # Pods that wait for volumes satisfy nobody, but this pod is not the first if one of them matches.
    for census in cluster.settled():
        totals = [column.totals(census.pods.count(peers.companions)) for column in columns]
        if any(total.any() for total in totals):
            for column, total in zip(columns, totals, strict=True):
                yield (total == 0)[column.codes], _REASON
            return
        if not peers.companions.matches(pod, cluster):
            yield cluster.table.present, _REASON
            return
