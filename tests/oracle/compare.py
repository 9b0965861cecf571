"""Holds evenload's feasible sets to kube-scheduler's, and counts which rules had a say."""

import re
from collections import Counter
from dataclasses import dataclass, field

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from tests.oracle.generate import World
from tests.oracle.kube_judge import Ruling

_OBJECT_NAMES = re.compile(r'"[^"]*"|(?<=PVC )\S+|(?<=for pod )\S+|\S+(?= CSI driver)')


@dataclass
class Comparison:
    pods: int = 0
    pods_that_fit: int = 0
    pairs: int = 0  # of a pod and a node
    rejections: Counter[str] = field(default_factory=Counter)  # pairs, by reason
    sole_rejections: Counter[str] = field(default_factory=Counter)  # those that no other reason would have rejected
    refusals: Counter[str] = field(default_factory=Counter)  # pods, by cause
    disagreements: list[str] = field(default_factory=list)
    heard: set[str] = field(default_factory=set)  # those of our reasons that kube-scheduler gave, word for word

    def add(self, seed: int, world: World, rulings: dict[str, Ruling]) -> None:
        cluster = world.cluster()
        for pod in world.pending():
            ruling, verdicts = rulings[pod.name], rules.verdicts(pod, cluster)
            ours = feasible_names(pod, cluster)
            self._count(pod, cluster, verdicts, ruling.message)
            self.pods_that_fit += bool(ours)
            heading = f"seed {seed}, {pod.namespace}/{pod.name}"
            if ours != ruling.nodes or ours != {name for name, reasons in verdicts.items() if not reasons}:
                nodes = {name: verdicts[name] or "fits" for name in sorted(ours ^ ruling.nodes)}
                self.disagreements.append(f"{heading}\n  evenload: {nodes}\n  kube-scheduler: {ruling.message}")

    def _count(self, pod: Pod, cluster: Cluster, verdicts: dict[str, list[str]], message: str) -> None:
        self.pods += 1
        self.pairs += len(verdicts)
        general = [[_OBJECT_NAMES.sub("X", reason) for reason in reasons] for reasons in verdicts.values()]
        self.heard.update(
            reason for reasons in general for reason in reasons if reason in _OBJECT_NAMES.sub("X", message)
        )
        if rules.refusal(pod, cluster):
            self.refusals.update(general[0])
            return
        for reasons in map(set, general):
            self.rejections.update(reasons)
            self.sole_rejections.update(reasons if len(reasons) == 1 else ())


def feasible_names(pod: Pod, cluster: Cluster) -> set[str]:
    mask = rules.feasible(pod, cluster)
    return {name for name, slot in cluster.slot.items() if mask[slot]}
