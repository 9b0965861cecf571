"""Random pod specs that the API server accepts.

It completes pod-level requests from the containers', which can change what a resizing pod is charged. So the oracle
judges the stored objects, and in a few worlds a recording does not hold for the generated ones.
"""

from collections.abc import Sequence

from evenload.placement.spec.node_constraints import PREFERRED, REQUIRED
from tests.oracle.dice import NAMESPACE_LABELS, NAMESPACES, NODE_LABELS, POD_LABELS, TOPOLOGY_KEYS, Dice, Json

TAINT_KEYS = ("dedicated", "spot")
TAINT_VALUES = ("", "yes", "7")
EFFECTS = ("NoSchedule", "NoExecute", "PreferNoSchedule")

_CPU = ("0", "50m", "100m", "250m", "0.5", "1", "1500m")
_MEMORY = ("0", "64Mi", "256Mi", "500M", "1Gi", "15e8")
_SCARCE = {"example.com/gpu": ("1", "2"), "hugepages-2Mi": ("2Mi", "64Mi"), "ephemeral-storage": ("1Gi", "6G")}


def random_spec(dice: Dice, nodes: Sequence[str], pending: bool) -> Json:
    spec: Json = {"containers": [_container(dice, f"app{number}") for number in range(dice.choice((1, 1, 2)))]}
    if dice.chance(0.25):
        inits = [_container(dice, f"init{number}") for number in range(dice.randint(1, 3))]
        spec["initContainers"] = [each | dice.perhaps(0.5, restartPolicy="Always") for each in inits]
    _add_host_ports(dice, spec)
    _add_features(dice, spec)
    if dice.chance(0.08):
        _add_pod_level_resources(dice, spec)
    spec |= dice.perhaps(0.1, overhead={"cpu": dice.choice(_CPU), "memory": dice.choice(_MEMORY)})
    spec |= dice.perhaps(0.12, nodeSelector=dice.labels(NODE_LABELS, 0.3))
    spec |= dice.perhaps(0.5, tolerations=[_toleration(dice) for _ in range(dice.randint(1, 3))])
    spec |= dice.perhaps(0.3, topologySpreadConstraints=_spread_constraints(dice))
    node_terms = {"nodeSelectorTerms": dice.few(lambda: dice.node_term(nodes))}
    liked = [{"weight": dice.randint(1, 100), "preference": dice.node_term(nodes)}]
    spec["affinity"] = {
        "nodeAffinity": ({REQUIRED: node_terms} if dice.chance(0.2) else {})
        | ({PREFERRED: liked} if dice.chance(0.1) else {}),
        "podAffinity": _pod_terms(dice, 0.18),
        # Each bound pod's anti-affinity shuts out many pending pods, so it must be rare.
        "podAntiAffinity": _pod_terms(dice, 0.2 if pending else 0.08),
    }
    # Without preemption, judging a pod changes nothing in the cluster.
    return spec | {"priority": dice.choice((0, 0, 10, 100)), "preemptionPolicy": "Never"}


def random_requests(dice: Dice) -> Json:
    return dice.perhaps(0.85, cpu=dice.choice(_CPU)) | {"memory": dice.choice(_MEMORY)}


def _container(dice: Dice, name: str) -> Json:
    scarce = dice.labels(_SCARCE, 0.05)
    resources = {"requests": random_requests(dice) | scarce, "limits": scarce} if dice.chance(0.9) else {}
    return {"name": name, "image": "pause", "resources": resources}


def _add_pod_level_resources(dice: Dice, spec: Json) -> None:
    for container in spec["containers"] + spec.get("initContainers", []):  # they may not exceed the pod's
        container["resources"] = dice.perhaps(0.5, requests={"cpu": "10m", "memory": "1Mi"})
    requests = {"cpu": dice.choice(_CPU[2:]), "memory": dice.choice(_MEMORY[1:])}
    spec["resources"] = {"requests": {name: requests[name] for name in dice.some(list(requests))}}


def _add_host_ports(dice: Dice, spec: Json) -> None:
    if dice.chance(0.22):
        port = dice.choice((80, 53))
        address = dice.perhaps(0.5, hostIP=dice.choice(("0.0.0.0", "192.0.2.1", "192.0.2.2", "::")))
        container = dice.choice(spec["containers"] + spec.get("initContainers", []))
        container["ports"] = [{"containerPort": port, "hostPort": port} | address | dice.perhaps(0.3, protocol="UDP")]


def _add_features(dice: Dice, spec: Json) -> None:
    if dice.chance(0.05):
        spec |= {"hostNetwork": True, "hostUsers": dice.chance(0.4)}
    if dice.chance(0.03):
        rule = {
            "action": dice.choice(("Restart", "RestartAllContainers")),
            "exitCodes": {"operator": "In", "values": [1]},
        }
        spec["containers"][0] |= {"restartPolicy": "Never", "restartPolicyRules": [rule]}
    if dice.chance(0.02):
        spec["volumes"] = [{"name": "scratch", "emptyDir": {}}]
        spec["containers"][0]["volumeMounts"] = [{"name": "scratch", "mountPath": "/s", "bindMountOptions": ["noexec"]}]


def _toleration(dice: Dice) -> Json:
    effect = dice.perhaps(0.5, effect=dice.choice(EFFECTS))
    if dice.chance(0.2):
        return {"operator": "Exists"} | effect
    key = dice.choice((*TAINT_KEYS, "node.kubernetes.io/unschedulable"))
    if dice.chance(0.5):
        return {"key": key, "operator": "Exists"} | effect
    return {"key": key, "value": dice.choice(TAINT_VALUES)} | dice.perhaps(0.5, operator="Equal") | effect


def _selection(dice: Dice, *own_label_fields: str) -> Json:
    if dice.chance(0.04):
        return {}
    if dice.chance(0.2):  # the selector may not name a key that is also taken from the pod's own labels
        others = {key: values for key, values in POD_LABELS.items() if key != "revision"}
        return {"labelSelector": dice.selector(others), dice.choice(own_label_fields): ["revision"]}
    return {"labelSelector": dice.selector(POD_LABELS)}


def _pod_terms(dice: Dice, chance_of_required: float) -> Json:
    def term() -> Json:
        return (
            {"topologyKey": dice.choice(TOPOLOGY_KEYS)}
            | _selection(dice, "matchLabelKeys", "mismatchLabelKeys")
            | dice.perhaps(0.2, namespaces=dice.some(NAMESPACES))
            | dice.perhaps(0.2, namespaceSelector=dice.selector(NAMESPACE_LABELS))
        )

    terms = {REQUIRED: dice.few(term)} if dice.chance(chance_of_required) else {}
    return terms | (
        {PREFERRED: [{"weight": dice.randint(1, 100), "podAffinityTerm": term()}]} if dice.chance(0.1) else {}
    )


def _spread_constraints(dice: Dice) -> list[Json]:
    constraints = []
    for key in dict.fromkeys(dice.some(TOPOLOGY_KEYS)):
        hard = dice.chance(0.85)
        constraints.append(
            {
                "topologyKey": key,
                "maxSkew": dice.choice((1, 1, 2)),
                "whenUnsatisfiable": "DoNotSchedule" if hard else "ScheduleAnyway",
            }
            | _selection(dice, "matchLabelKeys")
            | dice.perhaps(0.25 if hard else 0, minDomains=dice.randint(1, 5))
            | dice.perhaps(0.4, nodeAffinityPolicy=dice.choice(("Honor", "Ignore")))
            | dice.perhaps(0.4, nodeTaintsPolicy=dice.choice(("Honor", "Ignore")))
        )
    return constraints
