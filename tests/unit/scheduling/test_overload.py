import pytest

from tests.unit.scheduling.scene import Scene, node, pod

WAITING = "WaitingForCapacity"


def test_pods_are_admitted_by_priority_then_arrival_up_to_the_ceiling():
    scene = Scene([node("a", 10)], max_utilization=0.8)
    scene.submit(pod("first", 3), pod("second", 4), pod("urgent", 4, priority=10))
    assert set(scene.placed()) == {"first", "urgent"}
    assert scene.reasons() == {"second": WAITING}
    assert scene.api.bound["first"].level == pytest.approx(0.7, abs=1e-3)


def test_a_waiting_pod_goes_when_the_load_falls_with_no_event_and_is_reported_once():
    scene = Scene([node("a")], used={"a": 3.5})
    scene.submit(pod("p", 1))
    scene.submit(after=2)
    assert [report[:2] for report in scene.api.reports] == [("p", WAITING)]
    scene.meters["a"].used_cores = 1
    scene.submit(after=2)
    assert scene.placed() == {"p": "a"}


def test_a_newcomer_does_not_get_the_room_that_an_older_pod_waited_for():
    scene = Scene([node("a")], used={"a": 3.5})
    scene.submit(pod("old", 1))
    scene.meters["a"].used_cores = 2.5
    scene.submit(pod("new", 1), after=1.5)
    assert scene.placed() == {"old": "a"}


def test_small_pods_do_not_overtake_a_large_one_for_ever():
    scene = Scene([node("a")])
    running = ["s0", "s1", "s2"]
    scene.submit(*(pod(name, 1) for name in running), pod("large", 3))
    for number in range(3, 20):
        scene.scheduler.pod_gone(running.pop(0))
        running.append(f"s{number}")
        scene.submit(pod(running[-1], 1), after=10)
        if "large" in scene.placed():
            break
    assert "s3" in scene.placed()
    assert "large" in scene.placed()
    assert scene.now < 1000 + 300, "it got its room, and was not merely forced in"
    assert scene.utilization()["a"] <= 1


def test_a_pod_larger_than_any_node_goes_to_a_cool_one():
    scene = Scene([node("a"), node("b")], used={"a": 0.4, "b": 3})
    scene.submit(pod("huge", 6), pod("huge too", 6))
    assert scene.placed() == {"huge": "a"}


def test_on_a_cluster_that_stays_busy_the_oldest_goes_each_max_wait():
    scene = Scene([node("a"), node("b")], used={"a": 4, "b": 3.8})
    scene.submit(pod("first", 1), pod("second", 1))
    scene.submit(after=299)
    assert scene.placed() == {}
    scene.submit(after=2)
    scene.submit(after=2)
    assert scene.placed() == {"first": "b"}
    scene.submit(after=300)
    assert scene.placed() == {"first": "b", "second": "a"}
