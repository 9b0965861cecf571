"""Judges the two answers by kube-scheduler's five figures, worked out from the manifests alone."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

from tests.oracle.dice import Json
from tests.oracle.preemption.generate import Scene, random_scene
from tests.oracle.preemption.players import Answer, by_evenload, by_kube_scheduler


@dataclass
class Tally:
    outcomes: Counter[str] = field(default_factory=Counter)
    failures: list[str] = field(default_factory=list)

    def add(self, scene: Scene, ours: Answer, theirs: Answer) -> None:
        outcome, passed = _judge(scene, ours, theirs)
        self.outcomes[outcome] += 1
        if not passed:
            self.failures.append(f"scene {scene.seed}: {outcome}: {sorted(ours.victims)}, {sorted(theirs.victims)}")

    def report(self) -> str:
        rows = (f"{count:>9}  {outcome}" for outcome, count in self.outcomes.most_common())
        total = f"{self.outcomes.total()} scenes of preemption, {len(self.failures)} failed"
        return "\n".join((*rows, *self.failures, total))


def play(seeds: range) -> Tally:
    tally, scenes = Tally(), list(map(random_scene, seeds))
    for scene, theirs in zip(scenes, list(by_kube_scheduler(scenes)), strict=True):
        tally.add(scene, by_evenload(scene), theirs)
    return tally


def _judge(scene: Scene, ours: Answer, theirs: Answer) -> tuple[str, bool]:
    mine, others = ([pod for pod in scene.residents if pod["metadata"]["name"] in a.victims] for a in (ours, theirs))
    if any(pod["spec"]["priority"] >= scene.preemptor["spec"]["priority"] or _is_daemon(pod) for pod in mine):
        return "evenload took a pod that it must not", False
    if mine and not ours.gets_a_node:
        return "evenload's victims died in vain", False
    if any(map(_is_daemon, others)):
        return "kube-scheduler took a DaemonSet's pod", True
    if mine and not others and _follows_a_daemon(scene, mine[0]["spec"]["nodeName"]):
        return "only evenload can, as the DaemonSet's pod that it must follow stays", True
    if (bool(mine), ours.gets_a_node) != (bool(others), theirs.gets_a_node):
        return "they disagree on whether it can preempt", False
    if not mine:
        return "it fits as things are" if ours.gets_a_node else "neither can preempt", True
    if ours.victims == theirs.victims:
        return "the same victims", True
    better = _figures(scene, mine) <= _figures(scene, others)
    return f"evenload's victims are {'better' if better else 'worse'}", better


def _is_daemon(pod: Json) -> bool:
    return "ownerReferences" in pod["metadata"]


def _follows_a_daemon(scene: Scene, node: str) -> bool:
    """kube-scheduler takes every lower pod off the node before it asks whether the preemptor would have company."""
    terms = [
        term for terms in scene.preemptor["spec"].get("affinity", {}).get("podAffinity", {}).values() for term in terms
    ]
    daemons = [pod for pod in scene.residents if _is_daemon(pod) and pod["spec"]["nodeName"] == node]
    return any(term["labelSelector"]["matchLabels"] == pod["metadata"]["labels"] for term in terms for pod in daemons)


def _figures(scene: Scene, victims: list[Json]) -> tuple[float, ...]:
    taken = Counter(pod["metadata"]["labels"]["app"] for pod in victims)
    beyond = sum(
        max(taken[each["metadata"]["name"]] - each["status"]["disruptionsAllowed"], 0) for each in scene.budgets
    )
    priorities = [pod["spec"]["priority"] for pod in victims]
    oldest = min(pod["status"]["startTime"] for pod in victims if pod["spec"]["priority"] == max(priorities))
    age = -datetime.fromisoformat(oldest).timestamp()
    return beyond, max(priorities), sum(priority + 2**31 for priority in priorities), len(victims), age
