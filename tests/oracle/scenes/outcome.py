"""What a placement is worth to the pods' owners. It reads the manifests alone, with none of evenload's code."""

import math
from collections import Counter
from collections.abc import Iterator

from evenload.placement.labels import HOSTNAME, ZONE
from evenload.placement.spec.node_constraints import PREFERRED
from tests.oracle.dice import Json
from tests.oracle.scenes.generate import Scene, amounts, name

COMFORT = 0.8 + 1e-9
_UNSTATED_WEIGHT = 100  # of a spread constraint and of a taint


class Outcome:
    def __init__(self, scene: Scene, hosts: dict[str, str]) -> None:
        self._scene = scene
        self._nodes = {name(node): node for node in scene.nodes}
        arrived = [(pod, hosts[name(pod)]) for pod in scene.arrivals if name(pod) in hosts]
        self._placed = arrived + [(pod, pod["spec"]["nodeName"]) for pod in scene.residents]
        self._millicores = {host: 1000 * cores for host, cores in scene.used.items()}
        for pod, host in arrived:
            self._millicores[host] += amounts(pod)["cpu"]
        self.pending = len(scene.arrivals) - len(arrived)
        self.hottest = max(self._millicores[host] / amounts(node)["cpu"] for host, node in self._nodes.items())

    def weight_met(self) -> Counter[str]:
        """By kind of wish, once all the pods are placed."""
        met: Counter[str] = Counter()
        for pod, host in self._placed:
            for kind, weight, is_met in self._wishes(pod, host):
                met[kind] += weight * is_met
        return met

    def _wishes(self, pod: Json, host: str) -> Iterator[tuple[str, int, bool]]:
        spec = pod["spec"]
        affinity = spec.get("affinity", {})
        for wish in affinity.get("nodeAffinity", {}).get(PREFERRED, ()):
            (expression,) = wish["preference"]["matchExpressions"]
            yield "node affinity", wish["weight"], self._label(host, expression["key"]) in expression["values"]
        for field, kind, wants_company in (
            ("podAffinity", "affinity", True),
            ("podAntiAffinity", "anti-affinity", False),
        ):
            for wish in affinity.get(field, {}).get(PREFERRED, ()):
                term = wish["podAffinityTerm"]
                others = self._by_domain(term, but=pod)[self._label(host, term["topologyKey"])]
                yield f"pod {kind}", wish["weight"], bool(others) == wants_company
        for term in spec.get("topologySpreadConstraints", ()):
            counts = self._by_domain(term)
            skew = counts[self._label(host, term["topologyKey"])] - min(counts.values())
            yield "ScheduleAnyway", _UNSTATED_WEIGHT, skew <= term["maxSkew"]
        if "nodeName" not in spec and any(node["spec"]["taints"] for node in self._scene.nodes):
            yield "PreferNoSchedule", _UNSTATED_WEIGHT, not self._nodes[host]["spec"]["taints"]

    def _label(self, host: str, key: str) -> str:
        return str(self._nodes[host]["metadata"]["labels"][key])

    def _by_domain(self, term: Json, but: Json | None = None) -> Counter[str]:
        key, labels = term["topologyKey"], term["labelSelector"]["matchLabels"]
        counts = Counter({self._label(host, key): 0 for host in self._nodes})
        counts.update(
            self._label(host, key)
            for pod, host in self._placed
            if pod is not but and pod["metadata"]["labels"] == labels
        )
        return counts

    def crowded(self) -> dict[str, bool]:
        """The workloads that state no wish and have too many replicas on a node or in a zone.

        With each, whether that breaks the promise: whether one replica could go to a node without a taint, where it
        fits and which stays under comfort, so that nodes or zones are less crowded and the others no more.
        """
        found = {}
        for app in map(name, self._scene.owners):
            replicas = [(pod, host) for pod, host in self._placed if pod["metadata"]["labels"]["app"] == app]
            hosts = [host for _, host in replicas]
            if replicas and "affinity" not in replicas[0][0]["spec"] and any(now := self._excess(hosts)):
                moved = (
                    self._excess([*hosts[:index], target, *hosts[index + 1 :]])
                    for target in self._nodes
                    if self._would_do(replicas[0][0], target)
                    for index in range(len(hosts))
                )
                found[app] = any(then != now and then[0] <= now[0] and then[1] <= now[1] for then in moved)
        return found

    def _excess(self, hosts: list[str]) -> list[int]:
        """The replicas too many on nodes, and in zones. Squared, as two too many in one place are worse than in two."""
        excess = []
        for key in (HOSTNAME, ZONE):
            equal_share = len(hosts) / len({self._label(host, key) for host in self._nodes})
            limit = max(math.floor(min(len(hosts) / 2, 2 * equal_share)), math.ceil(equal_share))
            counts = Counter(self._label(host, key) for host in hosts)
            excess.append(sum(max(count - limit, 0) ** 2 for count in counts.values()))
        return excess

    def _would_do(self, pod: Json, host: str) -> bool:
        has, together = amounts(self._nodes[host]), [pod, *(other for other, on in self._placed if on == host)]
        return (
            not self._nodes[host]["spec"]["taints"]
            and all(sum(amounts(each)[resource] for each in together) <= has[resource] for resource in has)
            and (self._millicores[host] + amounts(pod)["cpu"]) / has["cpu"] <= COMFORT
        )
