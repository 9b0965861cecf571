"""The indexes follow every change, and keep nothing of what has gone."""

import gc
import random
import sys
from collections import Counter

import numpy as np
import pytest

from evenload.placement import preferences, rules
from evenload.placement.cluster import Cluster
from evenload.placement.index import counts, node_table, pod_labels
from evenload.placement.labels import ZONE
from evenload.placement.pod import parse_pod
from evenload.placement.volumes import attached, volume_steps
from tests.oracle.generate import World, apply, random_world
from tests.unit.placement.rules.builders import (
    apart,
    claim,
    cluster_of,
    container,
    leaning,
    node,
    pod,
    spread,
    storage_class,
    term,
    uses,
    volume,
)
from tests.unit.scheduling import priorities, scene


@pytest.fixture
def small_caches(monkeypatch):
    for module, name in [(counts, "_MAX_ARRAYS"), (pod_labels, "_MAX_TALLIES"), (node_table, "_MAX_MASKS")]:
        monkeypatch.setattr(module, name, 8)


def identity(obj):
    return obj["kind"], obj["metadata"].get("namespace"), obj["metadata"]["name"]


def remove(obj, cluster):
    if obj["kind"] == "Pod":
        cluster.remove_pod(obj["metadata"]["uid"])
    elif obj["kind"] == "Node":
        cluster.remove_node(obj["metadata"]["name"])
    else:
        cluster.remove_object(*identity(obj))


def answers(candidate, cluster):
    order = sorted(cluster.slot)
    slots = np.array([cluster.slot[name] for name in order], dtype=np.intp)
    fitting, scores = rules.feasible(candidate, cluster), preferences.preference(candidate, cluster, slots)
    return (
        rules.verdicts(candidate, cluster),
        fitting[slots].tolist(),
        rules.eligible(candidate, cluster)[slots].tolist(),
        None if scores is None else scores.round(9).tolist(),
        [volume_steps(candidate, cluster, name) for name in order if fitting[cluster.slot[name]]],
    )


@pytest.mark.parametrize("evicting", [False, True])
@pytest.mark.parametrize("seed", [0, 1])
def test_incremental_state_equals_state_rebuilt_from_scratch(seed, evicting, request):
    if evicting:
        request.getfixturevalue("small_caches")
    dice, world = random.Random(seed), random_world(seed + 2 * evicting, pods=30)
    versions = world.objects + random_world(seed + 100, pods=0).objects  # many share a name, and so make updates
    live = {identity(obj): obj for obj in world.objects}
    cluster, candidates = world.cluster(), world.pending()
    for _ in range(8):
        for obj in dice.sample(versions, 40):
            if obj["kind"] == "Pod":  # the two worlds give one uid to pods of different namespaces
                live = {key: other for key, other in live.items() if other["metadata"]["uid"] != obj["metadata"]["uid"]}
            if dice.random() < 0.3:
                remove(obj, cluster)
                live.pop(identity(obj), None)
            else:
                apply(obj, cluster)
                live[identity(obj)] = obj
            passer_by = dice.choice(candidates)
            cluster.add_pod(passer_by, dice.choice(list(cluster.slot)))
            rules.feasible(dice.choice(candidates), cluster)
            cluster.remove_pod(passer_by.uid)
        rebuilt = World(list(live.values())).cluster()
        for candidate in candidates:
            assert answers(candidate, cluster) == answers(candidate, rebuilt), candidate.name


def test_changes_are_told_from_repeats():
    cluster = cluster_of()
    assert [cluster.set_object(obj) for obj in (claim(), claim(), claim(size="2Gi"))] == [True, False, True]
    rewritten = volume() | {"metadata": {"name": "pv", "resourceVersion": "2"}}
    assert [cluster.set_object(obj) for obj in (volume(), rewritten)] == [True, False]


def held_entries(root):
    """How many entries the containers that an object reaches hold, by type."""
    seen, waiting, sizes = set(), [root], Counter()
    while waiting:
        obj = waiting.pop()
        if id(obj) not in seen and not isinstance(obj, type | type(sys) | type(held_entries)):
            seen.add(id(obj))
            sizes[type(obj).__name__] += len(obj) if isinstance(obj, dict | set | list) else 0
            waiting += gc.get_referents(obj)
    return +sizes


@pytest.mark.usefixtures("small_caches")
def test_nothing_piles_up_as_ever_new_workloads_come_and_go(monkeypatch):
    monkeypatch.setattr(node_table, "_MAX_COLUMNS", 8)
    monkeypatch.setattr(attached, "_MAX_STALE_NODES", 8)
    cluster = cluster_of(storage_class(), volume("spare", "c"))

    def come_and_go(number):
        name = f"w{number}"
        objects = [
            node(name, {name: "x", ZONE: name}, {f"x.io/{name}": 1}),
            volume(name, name, csi={"driver": name, "volumeHandle": name}),
            claim(name, metadata={"namespace": name}),
        ]
        spec = {
            "containers": [container(**{f"x.io/{name}": 1}) | {"ports": [{"hostPort": 1000 + number}]}],
            "affinity": apart(term(app=name)) | leaning("podAffinity", 1, term(name, name)),
            "topologySpreadConstraints": spread(labelSelector={"matchLabels": {name: "x"}}),
            "volumes": uses(name),
            "priority": number,
        }
        owner = {"namespace": name, "ownerReferences": [{"kind": "ReplicaSet", "name": name, "controller": True}]}
        visitor = parse_pod(pod(name, labels={"app": name, name: "x"}, metadata=owner, **spec))
        for obj in objects:
            apply(obj, cluster)
        assert rules.feasible(visitor, cluster)[cluster.slot[name]]
        cluster.nominate(visitor, name)
        cluster.nominate(visitor, name, volume_steps(visitor, cluster, name))
        cluster.add_pod(visitor, name)
        answers(parse_pod(pod("twin", labels=visitor.labels.copy(), metadata=owner, **spec)), cluster)
        cluster.remove_pod(visitor.uid)
        for obj in objects:
            remove(obj, cluster)

    sizes = []
    for batch in range(2):
        for number in range(80 * batch, 80 * (batch + 1)):
            come_and_go(number)
        sizes.append(held_entries(cluster))
    assert sizes[1].total() < sizes[0].total() + 40, sizes  # one entry a workload would add 80


def test_a_trial_undoes_every_write_and_trials_nest():
    cluster = Cluster()
    cluster.set_node(scene.node("a"))
    cluster.set_object(priorities.budget("web", 1))
    running, promised, theirs, new = (priorities.pod(name, labels={"app": "web"}) for name in "rptn")
    cluster.add_pod(running, "a")
    cluster.promise(promised, "a")
    cluster.nominate(theirs, "a")

    def state():
        free = int(rules.left_after(priorities.pod("probe"), cluster)["cpu"][0])
        tenants = {pod.uid for pod in cluster.tenants.on("a")}
        return free, tenants, set(cluster.promises), cluster.budgets.allowed(("default", "web"))

    def fail_in_a_trial():
        with cluster.trial():
            cluster.add_pod(promised, "a")
            cluster.promise(new, "a")
            cluster.supposed["cpu"] = cluster.table.allocatable("cpu")
            raise ZeroDivisionError

    with cluster.trial():
        cluster.remove_pod("r")
        cluster.remove_pod("t")
        cluster.promise(promised, None)
        cluster.budgets.debit(running, 0.0)
        with pytest.raises(ZeroDivisionError):
            fail_in_a_trial()
        assert state() == (3000, set(), set(), 0)
    assert state() == (0, {"r"}, {"p"}, 1)
