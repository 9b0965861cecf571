import numpy as np

from evenload.placement.labels import ZONE
from evenload.placement.pod import parse_pod
from evenload.placement.preferences import memory_share, preference
from evenload.placement.spec.node_constraints import PREFERRED
from tests.unit.placement.rules.builders import (
    cluster_of,
    container,
    expression,
    leaning,
    near,
    node,
    pod,
    spread,
    table,
    term,
)

WEB = {"app": "web"}
SLOTS = np.arange(3)
DISCOURAGED = node("a", {ZONE: "east"}, taints=[{"key": "k", "effect": "PreferNoSchedule"}])
SOFT = spread(whenUnsatisfiable="ScheduleAnyway")


def owned(kind="ReplicaSet", name="web"):
    return {"ownerReferences": [{"kind": kind, "name": name, "controller": True}]}


def liking(**weights):
    terms = [
        {"weight": weight, "preference": {"matchExpressions": [expression(ZONE, "In", zone)]}}
        for zone, weight in weights.items()
    ]
    return {"nodeAffinity": {PREFERRED: terms}}


def ranking(scores):
    """Such as "c ab": the best first, equals together."""
    groups = (np.flatnonzero(scores == score) for score in sorted(set(scores), reverse=True))
    return " ".join("".join("abc"[slot] for slot in group) for group in groups)


@table(
    ("others", "candidate", "order"),
    {
        "no soft rule": ([pod("x", "a")], pod(), None),
        "PreferNoSchedule": ([DISCOURAGED], pod(), "bc a"),
        "tolerated": ([DISCOURAGED], pod(tolerations=[{"operator": "Exists"}]), None),
        "the heavier node affinity": ([], pod(affinity=liking(east=1, west=2)), "c ab"),
        "a taint outweighs node affinity": ([DISCOURAGED], pod(affinity=liking(east=100)), "b c a"),
        "pod affinity": ([pod("x", "a", WEB)], pod(affinity=leaning("podAffinity", 5, term(ZONE))), "ab c"),
        "pod anti-affinity": ([pod("x", "a", WEB)], pod(affinity=leaning("podAntiAffinity", 5, term())), "bc a"),
        "another pod's wish": (
            [pod("x", "b", affinity=leaning("podAntiAffinity", 5, term()))],
            pod(labels=WEB),
            "ac b",
        ),
        "another pod's required affinity": ([pod("x", "b", affinity=near(term()))], pod(labels=WEB), "b ac"),
        "ScheduleAnyway": ([pod("x", "a", WEB)], pod(topologySpreadConstraints=SOFT), "c ab"),
        "a node without the key comes last": (
            [node("b"), pod("x", "a", WEB)],
            pod(topologySpreadConstraints=spread(whenUnsatisfiable="ScheduleAnyway", maxSkew=2)),
            "c a b",
        ),
        "replicas part by node and by zone": ([pod("x", "a", metadata=owned())], pod(metadata=owned()), "c b a"),
        "another workload's replicas": ([pod("x", "a", metadata=owned(name="db"))], pod(metadata=owned()), None),
        "a Job's pods are not replicas": ([pod("x", "a", metadata=owned("Job"))], pod(metadata=owned("Job")), None),
        "its own constraints replace the default": (
            [pod("x", "a", metadata=owned())],
            pod(metadata=owned(), topologySpreadConstraints=spread()),
            None,
        ),
    },
)
def test_ranking(others, candidate, order):
    scores = preference(parse_pod(candidate), cluster_of(*others), SLOTS)
    assert (None if scores is None else ranking(scores)) == order


def test_memory_share_counts_the_pod_once():
    cluster = cluster_of(node("c", allocatable={"memory": "4Gi"}), pod("x", "a", containers=[container(memory="4Gi")]))
    candidate = parse_pod(pod(containers=[container(memory="2Gi")]))
    cluster.add_pod(candidate, "b")
    assert memory_share(candidate, cluster, SLOTS).tolist() == [0.75, 0.25, 0.5]
