"""The seeded choices and the small vocabulary that the generators share. Few distinct values make rules collide."""

import random
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from evenload.placement.labels import HOSTNAME, ZONE

Json = dict[str, Any]
T = TypeVar("T")

NAMESPACES = ("red", "green", "blue")
NODE_LABELS = {
    ZONE: ("a", "b", "c"),
    "rack": ("r1", "r2", "r3", "r4"),
    "disk": ("ssd", "hdd", ""),
    "generation": ("1", "5", "10", "new"),
}
POD_LABELS = {"app": ("web", "db", "cache", "etl"), "tier": ("front", "back"), "revision": ("1", "2")}
NAMESPACE_LABELS = {"team": ("x", "y"), "stage": ("dev", "prod")}
TOPOLOGY_KEYS = (HOSTNAME, HOSTNAME, ZONE, ZONE, "rack", "disk")


class Dice(random.Random):
    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def some(self, options: Sequence[T], most: int = 2) -> list[T]:
        return self.sample(options, self.randint(1, min(most, len(options))))

    def few(self, make: Callable[[], T]) -> list[T]:
        return [make() for _ in range(self.choice((1, 1, 1, 2)))]

    def perhaps(self, probability: float, **fields: Any) -> Json:
        return fields if self.chance(probability) else {}

    def labels(self, vocabulary: dict[str, Any], probability: float) -> dict[str, str]:
        return {key: self.choice(values) for key, values in vocabulary.items() if self.chance(probability)}

    def requirement(self, vocabulary: dict[str, Any]) -> Json:
        key = self.choice(list(vocabulary))
        operator = self.choice(("In", "In", "In", "NotIn", "Exists", "DoesNotExist"))
        return {"key": key, "operator": operator} | ({"values": self.some(vocabulary[key])} if "In" in operator else {})

    def selector(self, vocabulary: dict[str, Any]) -> Json:
        if self.chance(0.06):
            return {}
        if self.chance(0.6):
            key = self.choice(list(vocabulary))
            return {"matchLabels": {key: self.choice(vocabulary[key])}}
        return {"matchExpressions": self.few(lambda: self.requirement(vocabulary))}

    def node_term(self, nodes: Sequence[str]) -> Json:
        term: Json = {}
        if self.chance(0.85):
            term["matchExpressions"] = self.few(lambda: self._node_requirement(nodes))
        if self.chance(0.15):
            operator = self.choice(("In", "NotIn"))
            term["matchFields"] = [{"key": "metadata.name", "operator": operator, "values": [self.choice(nodes)]}]
        return term

    def _node_requirement(self, nodes: Sequence[str]) -> Json:
        if self.chance(0.2):
            return {
                "key": "generation",
                "operator": self.choice(("Gt", "Lt")),
                "values": [self.choice(("1", "5", "7"))],
            }
        return self.requirement(NODE_LABELS | {HOSTNAME: nodes})


def manifest(kind: str, name: str, metadata: Json | None = None, **body: Any) -> Json:
    core = kind in ("Namespace", "Node", "Pod", "PersistentVolume", "PersistentVolumeClaim")
    identity = {"name": name, "uid": f"uid-of-{kind}-{name}"}
    return {
        "apiVersion": "v1" if core else "storage.k8s.io/v1",
        "kind": kind,
        "metadata": identity | (metadata or {}),
        **body,
    }


def being_deleted() -> Json:
    return {"deletionTimestamp": "2026-01-01T00:00:00Z", "finalizers": ["example.com/hold"]}
