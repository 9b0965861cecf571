import asyncio
from dataclasses import replace

import pytest

from tests.unit.scheduling.scene import Scene, affinity, node, pod

WHOLE = {"cpu": "3"}


def once(scene, name, change):
    def before_bind(each):
        if each.name == name:
            scene.api.before_bind = lambda _: None
            change()

    scene.api.before_bind = before_bind


def test_an_unschedulable_pod_is_reported_once_and_goes_when_room_appears():
    scene = Scene([node("a")])
    scene.scheduler.pod_bound(pod("resident", requests=WHOLE, nodeName="a"))
    scene.submit(pod("p", 0.1, WHOLE))
    scene.scheduler.node_changed(node("a", labels={"new": "label"}))
    scene.submit()
    assert scene.api.reports == [("p", "Unschedulable", "0/1 nodes are available: 1 Insufficient cpu.")]
    scene.scheduler.pod_gone("resident")
    scene.submit()
    assert scene.placed() == {"p": "a"}


def test_a_gated_pod_is_left_alone_until_its_gate_is_lifted():
    scene = Scene([node("a")])
    scene.submit(pod("p", 1, schedulingGates=[{"name": "example.com/hold"}]))
    assert (scene.placed(), scene.api.reports, scene.reasons()) == ({}, [], {"p": "SchedulingGated"})
    scene.submit(pod("p", 1))
    assert scene.placed() == {"p": "a"}


@pytest.mark.parametrize("value", ["NaN", "-5G", "lots", "1e999999999"])
def test_a_bad_annotation_gets_one_warning_and_the_pod_is_placed_without_it(value):
    scene = Scene([node("a", 1)])
    scene.submit(pod("p", annotations={"evenload.io/cpu-cycles": value}))
    ((_, reason, message),) = scene.api.warnings
    assert reason == "InvalidAnnotation"
    assert value in message
    assert scene.utilization() == {"a": 0.1}


def test_a_follower_is_placed_in_its_leaders_round_and_bound_after_it():
    scene = Scene([node("a"), node("b")])
    scene.submit(pod("follower", 2, affinity=affinity("podAffinity", "db")), pod("leader", 1, labels={"app": "db"}))
    assert list(scene.placed().items()) == [("leader", "a"), ("follower", "a")]
    assert scene.api.bound["leader"].round == scene.api.bound["follower"].round


def test_a_denied_pod_backs_off_takes_its_follower_along_and_delays_no_other():
    scene = Scene([node("a")])
    scene.api.denied.add("leader")
    follower = pod("follower", 1, affinity=affinity("podAffinity", "db"))
    scene.submit(pod("leader", 1, labels={"app": "db"}), follower, pod("other", 1))
    assert scene.placed() == {"other": "a"}
    assert scene.reasons() == {"leader": "SchedulerError", "follower": "Unschedulable"}
    assert scene.scheduler.status().reservations == 1
    scene.api.denied.clear()
    scene.submit(after=1)
    assert list(scene.placed()) == ["other", "leader", "follower"]


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda s: s.node_changed(node("b", unschedulable=True)), id="cordoned"),
        pytest.param(lambda s: s.node_gone("b"), id="deleted"),
        pytest.param(lambda s: s.pod_bound(pod("rival", requests=WHOLE, nodeName="b")), id="room taken"),
        pytest.param(
            lambda s: s.pod_bound(pod("rival", nodeName="b", affinity=affinity("podAntiAffinity", "x"))),
            id="anti-affinity",
        ),
    ],
)
def test_a_node_is_checked_again_just_before_binding(change):
    scene = Scene([node("a"), node("b"), node("c")], used={"c": 1}, bind_concurrency=1, order="arrival")
    once(scene, "first", lambda: change(scene.scheduler))
    scene.submit(pod("first", 2, WHOLE), pod("second", 1, WHOLE, {"app": "x"}))
    assert scene.placed() == {"first": "a", "second": "c"}


def test_a_follower_is_not_bound_once_its_leader_has_gone():
    scene = Scene([node("a")], bind_concurrency=1)
    scene.scheduler.pod_bound(pod("leader", labels={"app": "db"}, nodeName="a"))
    once(scene, "first", lambda: scene.scheduler.pod_gone("leader"))
    scene.submit(pod("first", 2), pod("follower", 1, affinity=affinity("podAffinity", "db")))
    assert scene.placed() == {"first": "a"}


def test_a_pod_deleted_before_or_during_its_binding_leaves_no_reservation():
    scene = Scene([node("a")], bind_concurrency=1)
    scene.api.deleted.add("first")
    once(scene, "first", lambda: scene.scheduler.pod_left("second"))
    scene.submit(pod("first", 2), pod("second", 1))
    status = scene.scheduler.status()
    assert (scene.placed(), status.reservations, status.pending, scene.utilization()) == ({}, 0, {}, {"a": 0})


def test_a_pod_that_changes_while_its_binding_is_on_the_way_is_bound_once():
    scene = Scene([node("a")])
    once(scene, "p", lambda: scene.scheduler.pod_pending(pod("p", 1, labels={"new": "label"})))
    scene.submit(pod("p", 1))
    scene.submit(pod("p", 1))  # a late event
    scene.confirm("p")
    scene.submit()
    assert (scene.utilization(), scene.scheduler.status().reservations) == ({"a": 0.25}, 0)


def test_a_pod_that_ends_unseen_frees_its_room():
    scene = Scene([node("a")])
    scene.submit(pod("unseen", 1, WHOLE), pod("next", 1, WHOLE))
    scene.api.deleted.add("unseen")
    scene.now += 11

    async def run_until_bound():
        running = asyncio.create_task(scene.scheduler.run())
        while "next" not in scene.api.bound:
            await asyncio.sleep(0.01)
            scene.now += 0.1
        running.cancel()

    asyncio.run(asyncio.wait_for(run_until_bound(), 30))
    assert scene.scheduler.status().reservations == 1


def test_a_pod_that_another_scheduler_binds_first_is_counted_once_where_it_is():
    scene = Scene([node("a"), node("b")], bind_concurrency=1)
    second = pod("second", 1)
    once(scene, "first", lambda: scene.scheduler.pod_bound(replace(second, node_name="a")))
    scene.submit(pod("first", 2), second)
    assert (scene.placed(), scene.utilization()) == ({"first": "a"}, {"a": 0.75, "b": 0})
