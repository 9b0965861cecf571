"""No pod that an anti-affinity term names may be in the same domain, whichever of the two holds the term."""

from collections.abc import Callable, Iterable

from evenload.placement.cluster import Cluster
from evenload.placement.index.census import Census
from evenload.placement.index.node_table import Integers
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections


def check_own(pod: Pod, cluster: Cluster) -> Rejections:
    terms = pod.shape.constraints.peers.anti_affinity

    def named(census: Census) -> Iterable[tuple[str, Integers]]:
        return ((term.topology_key, census.pods.count(term.selector)) for term in terms)

    return _keep_away(named, pod, cluster, "node(s) didn't match pod anti-affinity rules")


def check_others(pod: Pod, cluster: Cluster) -> Rejections:
    reason = "node(s) didn't satisfy existing pods anti-affinity rules"
    return _keep_away(lambda census: census.anti_affinity.naming(pod), pod, cluster, reason)


def _keep_away(
    foes: Callable[[Census], Iterable[tuple[str, Integers]]], pod: Pod, cluster: Cluster, reason: str
) -> Rejections:
    for census in cluster.settled():
        for key, counts in foes(census):
            yield cluster.table.label(key).sharing_with(counts > 0), reason
    for census in cluster.nominees(pod):
        for key, counts in foes(census):
            yield (counts > 0) & cluster.table.labelled(key), reason
