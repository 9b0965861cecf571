"""No node and no zone holds so many replicas that its loss takes a workload down."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from evenload.placement.fitting.terms.replicas import most_in_one
from tests.unit.placement.rules.builders import leaning, term
from tests.unit.scheduling.fleet import either_way, pods, replicas, service, settle, submit, zoned
from tests.unit.scheduling.scene import Scene, node, pod

WEB = {"app": "web"}


def unequal_zones():
    return Scene([zoned("large", "x", 16), zoned("a", "y"), zoned("b", "z")])


@pytest.mark.parametrize(
    ("count", "domains", "most"), [(1, 3, 1), (3, 3, 1), (3, 2, 2), (4, 3, 2), (60, 4, 30), (60, 10, 12), (5, 1, 5)]
)
def test_the_limit(count, domains, most):
    assert most_in_one(count, domains) == most


@either_way
def test_three_replicas_go_to_three_zones_of_unequal_size(singly):
    scene = unequal_zones()
    submit(scene, replicas(3, "500m"), singly)
    assert scene.counts() == {"large": 1, "a": 1, "b": 1}


@either_way
def test_a_fresh_node_gets_half_of_the_replicas_and_no_more(singly):
    scene = Scene([node("a"), node("b"), node("c"), node("fresh")], used=dict.fromkeys("abc", 1.6))
    submit(scene, replicas(60, "25m"), singly)
    assert scene.counts() == {"a": 10, "b": 10, "c": 10, "fresh": 30}


@either_way
def test_a_zone_of_many_cool_nodes_gets_no_more_than_half(singly):
    scene = Scene([*(zoned(f"x{n}", "x") for n in range(3)), zoned("y0", "y"), zoned("y1", "y")], {"y0": 2, "y1": 2})
    submit(scene, replicas(8, "100m"), singly)
    assert Counter(name[0] for name in scene.placed().values()) == {"x": 4, "y": 4}


def test_replicas_do_not_go_to_a_node_above_comfort_to_be_apart():
    scene = Scene([node("a"), node("b"), node("hot")], used={"hot": 3.3})
    scene.submit(*replicas(6, "100m"))
    assert scene.counts() == {"a": 3, "b": 3}


def test_a_jobs_pods_go_by_load_alone():
    scene = unequal_zones()
    scene.submit(*pods(3, "500m", owner=("Job", "render")))
    assert scene.counts() == {"large": 3}


def test_other_pods_wishes_do_not_bring_replicas_together():
    scene = Scene([zoned("x0", "x"), zoned("x1", "x"), zoned("y0", "y")])
    for host in ("x0", "x1"):
        settle(scene, host, pod(f"fan-{host}", affinity=leaning("podAffinity", 100, term())))
    scene.submit(*replicas(2, "100m"))
    assert scene.counts()["y0"] == 1


def roll_out(scene, old, new, surge):
    """As a Deployment does: a few new pods, then as many old ones terminate, and go a step later."""
    for start in range(0, len(new), surge):
        scene.submit(*new[start : start + surge], after=1)
        for each in old[max(start - surge, 0) : start]:
            scene.scheduler.pod_gone(each.uid)
        for each in old[start : start + surge]:
            scene.scheduler.pod_bound(replace(each, node_name=scene.placed()[each.uid], deleting=True))
    return [scene.placed()[each.uid] for each in new]


@pytest.mark.parametrize("seed", range(12))
def test_the_limits_hold_at_the_end_of_a_rollout(seed):
    dice = random.Random(seed)
    zones, each_zone, count = dice.randint(2, 4), dice.randint(1, 3), dice.randint(2, 14)
    nodes = [zoned(f"{z}-{n}", str(z), dice.choice([4, 8, 32])) for z in range(zones) for n in range(each_zone)]
    scene = Scene(nodes, {each.name: dice.uniform(0, 0.4) * each.cores for each in nodes})
    if seed % 2:
        scene.scheduler.object_changed(service())
    old, new = replicas(count, "100m"), replicas(count, "100m", revision="2")
    scene.submit(*old)
    hosts = roll_out(scene, old, new, dice.randint(1, 3))
    assert max(Counter(hosts).values()) <= most_in_one(count, len(nodes))
    assert max(Counter(host[0] for host in hosts).values()) <= most_in_one(count, zones)


@either_way
def test_pods_without_a_controller_are_replicas_if_a_service_selects_them(singly):
    scene = unequal_zones()
    scene.scheduler.object_changed(service())
    submit(scene, pods(3, "500m", labels=WEB), singly)
    assert scene.counts() == {"large": 1, "a": 1, "b": 1}


@pytest.mark.parametrize(
    "other",
    [
        service(namespace="elsewhere"),
        service(selector={"app": "db"}),
        service(selector={"app": "web", "tier": "front"}),
        service(selector=None),
        service(type="ExternalName"),
    ],
)
def test_a_service_that_does_not_select_them_parts_no_pods(other):
    scene = unequal_zones()
    scene.scheduler.object_changed(service())
    scene.scheduler.object_gone("Service", "default", "web")
    scene.scheduler.object_changed(other)
    scene.submit(*pods(3, "500m", labels=WEB))
    assert scene.counts() == {"large": 3}


def test_a_service_for_each_pod_does_not_hide_the_one_for_all():
    scene = unequal_zones()
    scene.scheduler.object_changed(service())
    for n in range(3):
        scene.scheduler.object_changed(service(f"only-{n}", selector={"index": str(n)}))
    scene.submit(*(pod(f"p{n}", 0.5, labels=WEB | {"index": str(n)}) for n in range(3)))
    assert scene.counts() == {"large": 1, "a": 1, "b": 1}


def test_two_deployments_behind_one_service_stay_apart_through_a_rollout():
    scene = Scene([node("large", 32), node("small")])
    scene.scheduler.object_changed(service())
    blue, green = replicas(1, "500m", "blue"), replicas(1, "500m", "green")
    submit(scene, [*blue, *green], singly=True)
    assert scene.placed() == {"blue-1-0": "large", "green-1-0": "small"}
    assert roll_out(scene, green, replicas(1, "500m", "green", "2"), surge=1) == ["small"]
