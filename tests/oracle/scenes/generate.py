"""A seeded scene: unequal nodes with pods on them already, and workloads that arrive in a fixed order.

Each scene has a namespace and nodes of its own, so that many can share one API server.
"""

from dataclasses import dataclass

from evenload.placement.labels import HOSTNAME, ZONE
from evenload.placement.spec.node_constraints import PREFERRED
from tests.oracle.dice import Dice, Json
from tests.oracle.generate import World

Hosts = dict[str, str]  # the node of each arrival that was bound, by name

GPU = "example.com/gpu"
SOFT_TAINT = {"key": "leaving", "effect": "PreferNoSchedule"}

_WEIGHTS = (1, 10, 50, 100, 100)
_APPS = ("a", "b", "c", "d", "e", "f", "g", "h")


@dataclass(frozen=True)
class Scene:
    seed: int
    nodes: list[Json]
    residents: list[Json]
    used: dict[str, float]  # the cores that each node's residents use. An arrival uses what it requests
    owners: list[Json]  # ReplicaSets and Services
    arrivals: list[Json]
    burst: bool  # whether evenload sees the arrivals together. kube-scheduler takes them one at a time anyway

    def fingerprint(self) -> str:
        return World([*self.nodes, *self.residents, *self.owners, *self.arrivals]).fingerprint()


def name(obj: Json) -> str:
    return str(obj["metadata"]["name"])


def amounts(obj: Json) -> dict[str, int]:
    """What a node has or a pod requests: millicores, MiB and GPUs."""
    is_node = obj["kind"] == "Node"
    written = obj["status"]["allocatable"] if is_node else obj["spec"]["containers"][0]["resources"]["requests"]
    return {key: int(written.get(key, "0").rstrip("mMi")) for key in ("cpu", "memory", GPU)}


def random_scene(seed: int) -> Scene:
    return _Maker(seed).scene()


class _Maker:
    def __init__(self, seed: int) -> None:
        self._seed, self._dice, self._space = seed, Dice(seed), f"s{seed}"

    def scene(self) -> Scene:
        dice = self._dice
        zones, gpus, taints = dice.choice((1, 2, 3, 3)), dice.chance(0.4), dice.chance(0.25)
        nodes = [self._node(number, zones, gpus, taints) for number in range(dice.randint(3, 9))]
        residents = [self._resident(node) for node in nodes]
        used = {
            name(node): min(amounts(pod)["cpu"] * 3 ** dice.uniform(-1, 1), 0.7 * amounts(node)["cpu"]) / 1000
            for node, pod in zip(nodes, residents, strict=True)
        }
        # Workloads come until they would take this much of the CPU that is idle, or one has come for each name.
        room = dice.uniform(0.1, 0.6) * (sum(amounts(node)["cpu"] for node in nodes) - 1000 * sum(used.values()))
        owners, arrivals = [], []
        for app in _APPS:
            owner, pods = self._workload(app, any(amounts(node)[GPU] for node in nodes))
            room -= sum(amounts(pod)["cpu"] for pod in pods)
            if room < 0 and arrivals:
                break
            owners += owner
            arrivals += pods
        if dice.chance(0.3):
            dice.shuffle(arrivals)
        return Scene(self._seed, nodes, residents, used, owners, arrivals, burst=dice.chance(0.5))

    def _node(self, number: int, zones: int, gpus: bool, taints: bool) -> Json:
        dice, host = self._dice, f"{self._space}-n{number}"
        cores = dice.choice((4, 8, 8, 16, 16, 32))
        has = {"cpu": f"{cores * 1000}m", "memory": f"{cores * dice.choice((2, 4, 4, 8)) * 1024}Mi", "pods": "110"}
        if gpus and cores >= 8 and dice.chance(0.5):
            has[GPU] = str(cores // dice.choice((4, 8)))
        labels = {HOSTNAME: host, ZONE: f"z{dice.randrange(zones)}", "scene": self._space}
        return {
            "apiVersion": "v1",
            "kind": "Node",
            "metadata": {"name": host, "labels": labels | {"disk": dice.choice(("ssd", "hdd"))}},
            "spec": {"taints": [SOFT_TAINT] if taints and dice.chance(0.3) else []},
            "status": {"allocatable": has, "capacity": has},
        }

    def _resident(self, node: Json) -> Json:
        dice, has = self._dice, amounts(node)
        spec: Json = {"nodeName": name(node)}
        if dice.chance(0.08):
            spec["affinity"] = self._pod_wish(dice.choice(("podAffinity", "podAntiAffinity")), dice.choice(_APPS[:3]))
        cpu, memory = int(has["cpu"] * dice.uniform(0, 0.4)), int(has["memory"] * dice.uniform(0, 0.95) ** 2)
        return self._pod(f"old-{name(node)}", dice.choice(("old", "old", "cache")), cpu, memory, 0, spec)

    def _workload(self, app: str, has_gpus: bool) -> tuple[list[Json], list[Json]]:
        dice = self._dice
        kind = dice.choice(("ReplicaSet", "ReplicaSet", "ReplicaSet", "Service", "Job", "Job"))
        count, cpu = dice.choice((1, 2, 3, 3, 4, 5, 6, 10)), dice.choice((50, 100, 250, 500, 500, 1000, 2000))
        memory, gpus = dice.choice((128, 256, 512, 1024, 2048, 4096, 8192)), 0
        if has_gpus and dice.chance(0.3):
            gpus, count = dice.choice((1, 1, 2, 4)), dice.randint(1, 3)
            cpu, memory = gpus * dice.choice((1000, 2000, 3000)), gpus * dice.choice((2048, 4096, 8192))
        spec = self._wishes(app) if dice.chance(0.55) else {}
        pods = [self._pod(f"{app}{number}", app, cpu, memory, gpus, spec) for number in range(count)]
        metadata = {"name": app, "namespace": self._space}
        if kind == "Service":
            body = {"selector": {"app": app}, "clusterIP": "None"}
            return [{"apiVersion": "v1", "kind": kind, "metadata": metadata, "spec": body}], pods
        for pod in pods:
            reference = {"apiVersion": "batch/v1" if kind == "Job" else "apps/v1", "kind": kind, "name": app}
            pod["metadata"]["ownerReferences"] = [reference | {"uid": app, "controller": True}]
        if kind == "Job":
            return [], pods
        template = {"metadata": {"labels": {"app": app}}, "spec": pods[0]["spec"]}
        body = {"selector": {"matchLabels": {"app": app}}, "template": template}
        return [{"apiVersion": "apps/v1", "kind": kind, "metadata": metadata, "spec": body}], pods

    def _wishes(self, app: str) -> Json:
        dice = self._dice
        spec: Json = {"affinity": {}}
        for wish in dice.some(("node", "near", "apart", "spread")):
            if wish == "node":
                spec["affinity"]["nodeAffinity"] = {PREFERRED: dice.few(self._node_wish)}
            elif wish == "near":
                spec["affinity"] |= self._pod_wish("podAffinity", dice.choice(("cache", *_APPS[:3])))
            elif wish == "apart":
                spec["affinity"] |= self._pod_wish("podAntiAffinity", dice.choice((app, app, "cache", *_APPS[:2])))
            else:
                skew = {"maxSkew": dice.choice((1, 1, 2, 3)), "whenUnsatisfiable": "ScheduleAnyway"}
                spec["topologySpreadConstraints"] = [self._term(app) | skew]
        return spec

    def _node_wish(self) -> Json:
        dice = self._dice
        options = {"disk": ("ssd", "hdd"), ZONE: ("z0", "z1"), HOSTNAME: [f"{self._space}-n{n}" for n in range(3)]}
        key = dice.choice(list(options))
        expression = {"key": key, "operator": "In", "values": [dice.choice(options[key])]}
        return {"weight": dice.choice(_WEIGHTS), "preference": {"matchExpressions": [expression]}}

    def _pod_wish(self, kind: str, app: str) -> Json:
        return {kind: {PREFERRED: [{"weight": self._dice.choice(_WEIGHTS), "podAffinityTerm": self._term(app)}]}}

    def _term(self, app: str) -> Json:
        return {"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": self._dice.choice((HOSTNAME, ZONE))}

    def _pod(self, pod_name: str, app: str, cpu: int, memory: int, gpus: int, spec: Json) -> Json:
        devices = {GPU: str(gpus)} if gpus else {}
        resources = {"requests": {"cpu": f"{cpu}m", "memory": f"{memory}Mi", **devices}, "limits": devices}
        containers = [{"name": "main", "image": "none", "resources": resources}]
        return {
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {"name": pod_name, "namespace": self._space, "labels": {"app": app}},
            "spec": {"containers": containers, "nodeSelector": {"scene": self._space}, **spec},
        }
