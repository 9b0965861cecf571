"""Stated wishes beat evenness up to the comfort level, and lose above it."""

import pytest

from evenload.placement.labels import ZONE
from tests.unit.placement.rules.builders import leaning, near, spread, term
from tests.unit.scheduling.fleet import (
    either_way,
    pods,
    prefers,
    replicas,
    settle,
    submit,
    with_status,
    zoned,
)
from tests.unit.scheduling.scene import Scene, node, pod

WEB = {"app": "web"}
TO_BE_REMOVED = [{"key": "DeletionCandidateOfClusterAutoscaler", "effect": "PreferNoSchedule"}]


def test_a_pod_gets_the_smaller_node_that_it_prefers():
    scene = Scene([node("small", 4), node("large", 8)])
    scene.submit(*pods(1, "500m", affinity=prefers("small")))
    assert scene.counts() == {"small": 1}


@either_way
@pytest.mark.parametrize("make", [pods, replicas])
def test_four_pods_that_prefer_a_node_all_get_it(make, singly):
    scene = Scene([node("first"), node("second")])
    submit(scene, make(4, "250m", affinity=prefers("first")), singly)
    assert scene.counts() == {"first": 4}


@pytest.mark.parametrize(("used", "chosen"), [(0.4, "liked"), (2.2, "liked"), (2.24, "other")])
def test_the_least_wish_decides_up_to_the_comfort_level(used, chosen):
    scene = Scene([node("other"), node("liked")], used={"liked": used})
    scene.submit(pod("p", 1, affinity=prefers("liked", weight=1)))
    assert scene.placed() == {"p": chosen}


@pytest.mark.parametrize(("used", "chosen"), [(3.44, "liked"), (3.6, "other")])
def test_where_every_node_is_above_comfort_a_wish_decides_within_the_tolerance(used, chosen):
    scene = Scene([node("other"), node("liked")], used={"other": 3.4, "liked": used})
    scene.submit(pod("p", 0.1, affinity=prefers("liked")))
    assert scene.placed() == {"p": chosen}


@either_way
def test_a_preferred_node_fills_to_comfort_and_the_rest_go_evenly(singly):
    scene = Scene([node("liked"), node("a"), node("b")])
    submit(scene, pods(10, "500m", affinity=prefers("liked")), singly)
    assert scene.counts() == {"liked": 6, "a": 2, "b": 2}


def test_pods_without_wishes_leave_a_node_to_those_that_prefer_it_and_even_out_the_rest():
    scene = Scene([node("liked"), node("other")])
    scene.submit(*pods(4, "1", "plain"), *pods(4, "500m", affinity=prefers("liked")))
    assert {scene.placed()[f"p{n}"] for n in range(4)} == {"liked"}
    assert scene.utilization() == {"liked": 0.75, "other": 0.75}


def test_no_swap_gives_up_a_wish():
    scene = Scene([node("a", 10), node("b", 10)])
    scene.submit(pod("x", 3, affinity=prefers("a")), pod("y", 3, affinity=prefers("a")), pod("z", 2), pod("w", 2))
    assert scene.placed() == {"x": "a", "y": "a", "z": "b", "w": "b"}


def test_pods_whose_wish_every_node_meets_are_swapped_like_any():
    scene = Scene([node("a", 10), node("b", 10)])
    scene.submit(*(pod(f"p{n}", cores, affinity=prefers("a", "b")) for n, cores in enumerate([3, 3, 2, 2, 2])))
    assert scene.utilization() == {"a": 0.6, "b": 0.6}


def test_the_heavier_wish_wins_whatever_its_kind():
    for node_weight, chosen in ((60, "b"), (40, "a")):
        scene = Scene([node("a"), node("b")])
        settle(scene, "a", pod("friend", labels=WEB))
        scene.submit(pod("p", 1, affinity=prefers("b", weight=node_weight) | leaning("podAffinity", 50, term())))
        assert scene.placed() == {"p": chosen}


@either_way
@pytest.mark.parametrize("make", [pods, replicas])
@pytest.mark.parametrize(("count", "on_marked"), [(8, 0), (10, 2)])
def test_a_node_that_the_autoscaler_would_remove_gets_none_while_another_will_do(make, count, on_marked, singly):
    scene = Scene([node("marked", taints=TO_BE_REMOVED), node("a"), node("b")], used={"a": 1, "b": 1})
    submit(scene, make(count, "500m"), singly)
    assert scene.counts().get("marked", 0) == on_marked


def test_a_soft_taint_that_is_tolerated_does_not_count():
    scene = Scene([node("marked", taints=TO_BE_REMOVED), node("a")], used={"a": 1})
    scene.submit(pod("p", 1, tolerations=[{"operator": "Exists"}]))
    assert scene.placed() == {"p": "marked"}


@either_way
def test_preferred_anti_affinity_parts_pods_on_unequal_nodes(singly):
    scene = Scene([node("large", 64), node("a"), node("b")], used={"a": 2})
    submit(scene, pods(6, "100m", labels=WEB, affinity=leaning("podAntiAffinity", 10, term())), singly)
    assert scene.counts() == {"large": 2, "a": 2, "b": 2}


def test_one_pod_nearby_meets_an_affinity_so_load_chooses_among_the_nodes_that_have_one():
    scene = Scene([node("many"), node("one"), node("none")], used={"many": 2, "one": 1})
    settle(scene, "many", *pods(3, "0", "old", labels=WEB))
    settle(scene, "one", pod("lone", labels=WEB))
    scene.submit(pod("p", 0.5, affinity=leaning("podAffinity", 10, term())))
    assert scene.placed() == {"p": "one"}


@pytest.mark.parametrize(("kind", "host"), [("podAntiAffinity", "cool"), ("podAffinity", "warm")])
def test_another_pods_wish_beats_evenness(kind, host):
    scene = Scene([node("cool"), node("warm")], used={"warm": 2})
    settle(scene, host, pod("wisher", affinity=leaning(kind, 10, term())))
    scene.submit(pod("p", 0.5, labels=WEB))
    assert scene.placed() == {"p": "warm"}


@pytest.mark.parametrize(("used", "chosen"), [(0.04, "warm"), (1, "cool")])
def test_another_pods_required_affinity_draws_only_within_the_tolerance(used, chosen):
    scene = Scene([node("cool"), node("warm")], used={"warm": used})
    settle(scene, "warm", pod("follower", affinity=near(term())))
    scene.submit(pod("p", 0.5, labels=WEB))
    assert scene.placed() == {"p": chosen}


@either_way
@pytest.mark.parametrize(("skew", "counts"), [(1, (5, 5)), (4, (7, 3)), (10, (10, 0))])
def test_schedule_anyway_holds_to_its_skew_and_leaves_the_rest_to_load(skew, counts, singly):
    scene = Scene([zoned("cool", "east"), zoned("warm", "west")], used={"warm": 2})
    constraints = spread(ZONE, maxSkew=skew, whenUnsatisfiable="ScheduleAnyway")
    submit(scene, replicas(10, "100m", topologySpreadConstraints=constraints), singly)
    assert tuple(scene.counts().get(name, 0) for name in ("cool", "warm")) == counts


def test_schedule_anyway_uses_a_node_without_the_key_last():
    scene = Scene([node("bare"), zoned("a", "east")], used={"a": 2})
    scene.submit(*replicas(3, "500m", topologySpreadConstraints=spread(ZONE, whenUnsatisfiable="ScheduleAnyway")))
    assert scene.counts() == {"a": 2, "bare": 1}


@pytest.mark.parametrize("status", ["False", "Unknown"])
def test_a_node_that_is_not_ready_is_used_last_even_by_a_pod_that_prefers_it(status):
    down = with_status(node("down"), conditions=[{"type": "Ready", "status": status}])
    scene = Scene([down, node("up")])
    scene.submit(*pods(5, "1", affinity=prefers("down")))
    assert scene.counts() == {"up": 4, "down": 1}
    scene.scheduler.node_changed(with_status(down, conditions=[{"type": "Ready", "status": "True"}]))
    scene.submit(pod("later", 0.1))
    assert scene.placed()["later"] == "down"
