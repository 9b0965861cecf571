"""Everything that rules ask about a set of pods, node by node."""

from collections.abc import Collection, Iterator

from evenload.placement.index.containers import Groups
from evenload.placement.index.counts import Counts
from evenload.placement.index.node_table import Integers, NodeTable
from evenload.placement.index.pod_labels import PodLabels
from evenload.placement.index.selector_index import SelectorIndex
from evenload.placement.pod import Pod
from evenload.placement.spec.demand import HostPort
from evenload.placement.spec.peers import Namespaces, PodTerm
from evenload.placement.spec.storage import Disk

# A pod's required affinity also draws the pods that it names towards it, this weakly.
_REQUIRED_AFFINITY_WEIGHT = 1

Workload = tuple[str, str, str]  # namespace, kind and name


def _deployment(workload: Workload) -> tuple[str, str]:
    """A Deployment names each of its ReplicaSets after itself and a hash."""
    return workload[0], workload[2].rpartition("-")[0]


def _is_revision(pod: Pod) -> bool:
    return "pod-template-hash" in pod.labels or "rollouts-pod-template-hash" in pod.labels


class HeldTerms:
    """The affinity terms that pods hold, each with its total weight on each node."""

    def __init__(self, table: NodeTable, namespaces: Namespaces) -> None:
        self._namespaces = namespaces
        self._weights: Counts[PodTerm] = Counts(table)
        self._index: SelectorIndex[PodTerm] = SelectorIndex()
        self.keys: Collection[str] = self._index.keys  # of the labels that they read

    def __bool__(self) -> bool:
        return bool(self._index)

    def add(self, term: PodTerm, node_name: str, weight: int) -> None:
        self._weights.add(term, node_name, weight)
        if term not in self._weights:
            self._index.discard(term)
        elif term not in self._index:
            self._index.add_for_pods(term, term.selector)

    def naming(self, pod: Pod) -> Iterator[tuple[str, Integers]]:
        """The topology key and the weights of each term that takes the pod."""
        return ((term.topology_key, weights) for term, weights in self.terms_naming(pod))

    def terms_naming(self, pod: Pod) -> Iterator[tuple[PodTerm, Integers]]:
        for term in self._index.candidates(pod.labels, pod.namespace):
            if term.selector.matches(pod, self._namespaces):
                yield term, self._weights.by_slot(term)


class Census:
    def __init__(self, table: NodeTable, namespaces: Namespaces) -> None:
        self.pods = PodLabels(table, namespaces)
        self.requested: Counts[str] = Counts(table)
        self.ports: Counts[tuple[str, int]] = Counts(table)  # protocol and port, on any address
        self.addresses: Counts[HostPort] = Counts(table)
        self.anti_affinity = HeldTerms(table, namespaces)
        self.affinity = HeldTerms(table, namespaces)
        self.leanings = HeldTerms(table, namespaces)  # soft terms; negative weights repel
        self.replicas: Counts[Workload] = Counts(table)
        self.claims: Counts[tuple[str, str]] = Counts(table)  # namespace and name
        self.disks: Counts[Disk] = Counts(table)
        self.with_volumes: Groups[str, str, Pod] = Groups()  # by node name, then uid
        self._revisions: Groups[tuple[str, str], Workload, None] = Groups()  # ReplicaSets, by their Deployment

    def add(self, pod: Pod, node_name: str) -> None:
        self.pods.add(pod, node_name)
        self._count(pod, node_name, 1)
        if pod.shape.storage.attaches:
            self.with_volumes.add(node_name, pod.uid, pod)

    def remove(self, pod: Pod, node_name: str) -> None:
        self.pods.remove(pod, node_name)
        self._count(pod, node_name, -1)
        if pod.shape.storage.attaches:
            self.with_volumes.discard(node_name, pod.uid)

    def other_revisions(self, pod: Pod) -> list[Workload]:
        """The other ReplicaSets of the pod's Deployment that have pods."""
        own = pod.shape.replica_of
        if own is None or not _is_revision(pod):
            return []
        return [each for each in self._revisions.members(_deployment(own)) if each != own]

    def _count_replica(self, pod: Pod, workload: Workload, node_name: str, sign: int) -> None:
        is_first = workload not in self.replicas
        self.replicas.add(workload, node_name, sign)
        if is_first and _is_revision(pod):
            self._revisions.add(_deployment(workload), workload, None)
        elif workload not in self.replicas:
            self._revisions.discard(_deployment(workload), workload)

    def _count(self, pod: Pod, node_name: str, sign: int) -> None:
        shape, peers = pod.shape, pod.shape.constraints.peers
        for resource, amount in shape.demand.requests:
            self.requested.add(resource, node_name, sign * amount)
        for port in shape.demand.ports:
            self.ports.add((port.protocol, port.port), node_name, sign)
            self.addresses.add(port, node_name, sign)
        for term in peers.anti_affinity:
            self.anti_affinity.add(term, node_name, sign)
        for term in peers.affinity:
            self.affinity.add(term, node_name, sign * _REQUIRED_AFFINITY_WEIGHT)
        for term, weight in peers.preferred:
            self.leanings.add(term, node_name, sign * weight)
        if shape.replica_of and not pod.deleting:
            self._count_replica(pod, shape.replica_of, node_name, sign)
        for claim in shape.storage.claims:
            self.claims.add((pod.namespace, claim.name), node_name, sign)
        for disk in shape.storage.disks:
            self.disks.add(disk, node_name, sign)
