"""No pod that an anti-affinity term names may be in the same domain, whichever of the two holds the term."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections

_OWN = "node(s) didn't match pod anti-affinity rules"
_OTHERS = "node(s) didn't satisfy existing pods anti-affinity rules"


def check_own(pod: Pod, cluster: Cluster) -> Rejections:
    for selector, key in pod.shape.constraints.peers.anti_affinity:
        for census in cluster.settled() + cluster.promised(pod):
            yield cluster.table.label(key).sharing_with(census.pods.count(selector) > 0), _OWN
        for census in cluster.nominees(pod):
            yield (census.pods.count(selector) > 0) & cluster.table.labelled(key), _OWN


def check_others(pod: Pod, cluster: Cluster) -> Rejections:
    peers = pod.shape.constraints.peers
    concerned = bool(peers.affinity or peers.anti_affinity)
    for census in cluster.settled() + cluster.promised(pod):
        for key, holders in census.anti_affinity.naming(pod):
            barred = cluster.table.label(key).sharing_with(holders > 0)
            concerned = concerned or bool(barred.any())
            yield barred, _OTHERS
    # kube-scheduler skips the rule, nominees' terms included, for a pod that no other required term concerns.
    for census in cluster.nominees(pod) if concerned else ():
        for key, holders in census.anti_affinity.naming(pod):
            yield (holders > 0) & cluster.table.labelled(key), _OTHERS
