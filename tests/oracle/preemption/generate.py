"""A seeded scene. It has a namespace, nodes and zones of its own, so that many can share one API server."""

from dataclasses import dataclass

from evenload.placement.labels import HOSTNAME, ZONE
from tests.cluster import objects
from tests.oracle.dice import Dice, Json

_APPS = ("web", "db", "etl")
_PRIORITIES = (-5, 0, 0, 10, 10, 50, 100, 200)
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


@dataclass(frozen=True)
class Scene:
    seed: int
    namespace: str
    nodes: list[Json]
    residents: list[Json]
    budgets: list[Json]
    preemptor: Json


def random_scene(seed: int) -> Scene:
    dice, namespace = Dice(f"preemption {seed}"), f"scene{seed}"
    starts = iter(dice.sample(range(3600), 100))  # distinct, for kube-scheduler breaks ties at random
    nodes, residents = [], []
    for number in range(dice.randint(1, 5)):
        cores, name = dice.choice((4, 4, 8)), f"{namespace}-node{number}"
        taints = dice.perhaps(0.08, taints=[{"key": "closed", "effect": "NoSchedule"}])
        labels = {"scene": namespace, ZONE: f"{namespace}-{dice.choice('ab')}"}
        nodes.append(objects.node(name, str(cores), "16Gi", labels, **taints))
        free_gib = 16
        while (cpu := dice.choice((1, 1, 2, 3))) <= cores and (gib := dice.choice((1, 1, 2, 6))) <= free_gib:
            cores, free_gib = cores - cpu, free_gib - gib
            pod = _pod(dice, f"pod{len(residents)}", namespace, cpu, gib, dice.choice(_PRIORITIES), rules=0.06)
            pod["spec"]["nodeName"] = name
            minutes, seconds = divmod(next(starts), 60)
            pod["status"] = {"phase": "Running", "startTime": f"2026-01-01T00:{minutes:02}:{seconds:02}Z"}
            if dice.chance(0.04):
                owner = {"apiVersion": "apps/v1", "kind": "DaemonSet", "name": "d", "uid": "d", "controller": True}
                pod["metadata"]["ownerReferences"] = [owner]
            residents.append(pod)
    size = dice.choice((2, 3, 3, 4, 6)), dice.choice((1, 4, 10))
    preemptor = _pod(dice, "preemptor", namespace, *size, dice.choice((10, 50, 100, 100, 300)), rules=0.2)
    preemptor["spec"] |= {"nodeSelector": {"scene": namespace}} | dice.perhaps(0.04, preemptionPolicy="Never")
    if dice.chance(0.1):
        preemptor["spec"].setdefault("affinity", {})["podAffinity"] = _required_term(dice)
    if dice.chance(0.2):
        spread = {"maxSkew": 1, "topologyKey": dice.choice((ZONE, HOSTNAME)), "whenUnsatisfiable": "DoNotSchedule"}
        own = {"labelSelector": {"matchLabels": preemptor["metadata"]["labels"]}}
        preemptor["spec"]["topologySpreadConstraints"] = [spread | own]
    budgets = [_budget(namespace, app, dice.choice((0, 0, 1, 2))) for app in _APPS if dice.chance(0.3)]
    return Scene(seed, namespace, nodes, residents, budgets, preemptor)


def _pod(dice: Dice, name: str, namespace: str, cpu: int, gib: int, priority: int, rules: float) -> Json:
    labels = {"app": dice.choice(_APPS)}
    pod = objects.pod(name, str(cpu), f"{gib}Gi", namespace, labels, schedulerName="default-scheduler")
    pod["spec"] |= {"priority": priority} | dice.perhaps(rules, affinity={"podAntiAffinity": _required_term(dice)})
    pod["spec"]["containers"][0] |= dice.perhaps(2 * rules, ports=[{"containerPort": 80, "hostPort": 80}])
    return pod


def _required_term(dice: Dice) -> Json:
    selector = {"matchLabels": {"app": dice.choice(_APPS)}}
    return {_REQUIRED: [{"labelSelector": selector, "topologyKey": dice.choice((HOSTNAME, HOSTNAME, ZONE))}]}


def _budget(namespace: str, app: str, allowed: int) -> Json:
    return {
        "apiVersion": "policy/v1",
        "kind": "PodDisruptionBudget",
        "metadata": {"name": app, "namespace": namespace},
        "spec": {"minAvailable": 1, "selector": {"matchLabels": {"app": app}}},
        "status": {"disruptionsAllowed": allowed, "currentHealthy": 5, "desiredHealthy": 1, "expectedPods": 5},
    }
