from dataclasses import replace

import pytest

from evenload import names
from evenload.scheduling.deciding import place
from tests.simulator import objects
from tests.unit.scheduling import priorities
from tests.unit.scheduling.priorities import members, pod
from tests.unit.scheduling.scene import affinity

JOB = {"restartPolicy": "Never"}


def cluster(*nodes, **settings):
    return priorities.Scene({name: [] for name in nodes}, preemption="none", **settings)


def reasons(scene):
    return set(scene.reasons().values())


def native(**spec):
    return {"kind": names.NATIVE_GROUP, "metadata": {"name": "g"}, "spec": spec}


def test_members_wait_with_their_count_hold_no_room_and_go_in_one_round():
    scene = cluster("a", "b")
    first, second, third = members("g", 3, cpu=2)
    scene.submit(first)
    scene.submit(second, after=120)
    assert reasons(scene) == {names.WAITING_FOR_GROUP}
    assert {scene.message(name) for name in ("g-0", "g-1")} == {
        "waiting for its group g, which has 2 of the 3 pods it needs"
    }
    scene.submit(pod("x", 4), pod("y", 4))
    assert set(scene.placed()) == {"x", "y"}
    scene.end("x", "y")
    scene.submit(third)
    assert len({scene.api.bound[name].round for name in ("g-0", "g-1", "g-2")}) == 1


def test_a_group_that_does_not_fit_is_unschedulable_whole_and_holds_up_nobody():
    scene = cluster("a", "b")
    scene.submit(*members("g", 3, cpu=3), pod("x", 4), pod("y", 4))
    assert (set(scene.placed()), reasons(scene)) == ({"x", "y"}, {names.UNSCHEDULABLE})
    assert "its group g needs room for 3 of its pods at once" in scene.message("g-2")


def test_a_small_bucket_does_not_split_a_group():
    scene = cluster("a", "b", bucket_size=2)
    scene.submit(*members("g", 7))
    assert len(scene.placed()) == 7


def test_of_two_groups_that_come_in_turns_one_runs():
    scene = cluster("a", "b")
    for pair in zip(members("g", 3, cpu=2), members("h", 3, cpu=2), strict=True):
        scene.submit(*pair)
    assert set(scene.placed()) == {"g-0", "g-1", "g-2"}
    scene.end("g-0", "g-1", "g-2")
    assert len(scene.placed()) == 6


def test_unequal_members_are_packed_where_spreading_them_would_fail():
    scene = cluster("a", "b", cores=6)
    scene.submit(*members("g", 2, 5, cpu=3), *members("g", 3, 5, first=2, cpu=2))
    assert sorted(scene.counts().values()) == [2, 3]


def test_members_span_pools():
    scene = cluster("a", "b")
    scene.submit(*members("g", 1, 2, cpu=3), *members("g", 1, 2, first=1, cpu=2, nodeSelector={"zone": "a"}))
    assert scene.placed() == {"g-0": "b", "g-1": "a"}


def test_members_that_must_be_together_go_where_all_fit():
    scene = cluster("a", "b", used={"b": 2.0})
    scene.run_on("a", pod("x", 2))
    scene.submit(*members("g", 3, labels={"app": "g"}, affinity=affinity("podAffinity", "g")))
    assert scene.counts() == {"b": 3}


def test_pods_beyond_the_minimum_go_as_they_fit():
    scene = cluster("a")
    scene.submit(*members("g", 1, 2, cpu=4), *members("g", 5, 2, first=1))
    assert (len(scene.placed()), reasons(scene)) == (4, {names.UNSCHEDULABLE})


def test_a_gated_member_does_not_count():
    scene = cluster("a")
    scene.submit(*members("g", 1, 2), *members("g", 1, 2, first=1, schedulingGates=[{"name": "quota"}]))
    assert scene.reasons() == {"g-0": names.WAITING_FOR_GROUP, "g-1": names.SCHEDULING_GATED}
    scene.submit(*members("g", 1, 2, first=1))
    assert len(scene.placed()) == 2


def test_bound_and_succeeded_members_count():
    scene = cluster("a")
    done, running, last = members("g", 3)
    scene.run_on("a", running)
    scene.submit(last)
    assert reasons(scene) == {names.WAITING_FOR_GROUP}
    scene.scheduler.pod_succeeded(done.uid, done.group.key)
    scene.submit()
    assert scene.placed() == {"g-2": "a"}


def test_a_group_that_is_part_bound_goes_before_older_pods():
    scene = cluster("a", bucket_size=1)
    bound, *rest = members("g", 3)
    scene.run_on("a", bound)
    scene.submit(replace(pod("older", 3), created=1.0), *rest)
    assert set(scene.placed()) == {"g-1", "g-2"}


def test_the_room_of_a_member_whose_binding_fails_is_kept_for_it():
    scene = cluster("a")
    scene.api.denied.add("g-1")
    scene.submit(*members("g", 2, cpu=2))
    scene.submit(pod("x", 2))
    scene.api.denied.clear()
    scene.submit(after=1)
    assert set(scene.placed()) == {"g-0", "g-1"}


def test_no_member_follows_a_first_binding_that_is_refused():
    scene = cluster("a", bind_concurrency=1)
    scene.api.denied.add("g-0")
    scene.submit(*members("g", 3))
    for _ in range(8):
        scene.submit(after=40)
    scene.submit(pod("x", 4))
    assert set(scene.placed()) == {"x"}


def test_no_member_is_bound_until_all_volumes_are():
    scene = cluster("a", "b")
    for obj in (objects.STORAGE_CLASS, objects.claim("data")):
        scene.scheduler.object_changed(obj)
    together = {"labels": {"app": "g"}, "affinity": affinity("podAffinity", "g"), "cpu": 2}
    volumes = [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]
    scene.submit(*members("g", 1, 2, volumes=volumes, **together), *members("g", 1, 2, first=1, **together))
    assert scene.reasons() == {"g-0": names.WAITING_FOR_VOLUMES, "g-1": names.WAITING_FOR_GROUP}
    scene.submit(pod("x", 2), pod("y", 2), pod("z", 2))
    assert set(scene.placed()) == {"x", "y"}
    for obj in (objects.volume("data"), objects.claim("data", bound=True)):
        scene.scheduler.object_changed(obj)
    scene.submit()
    assert set(scene.placed()) == {"x", "y", "g-0", "g-1"}


def test_room_that_a_follower_of_a_waiting_group_gives_up_is_used_at_once():
    scene = cluster("a")
    for obj in (objects.STORAGE_CLASS, objects.claim("data")):
        scene.scheduler.object_changed(obj)
    volumes = [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]
    group = [*members("g", 1, 2, volumes=volumes, priority=9), *members("g", 1, 2, 1, {"app": "g"}, priority=9)]
    scene.submit(*group, pod("follower", 2, 5, affinity=affinity("podAffinity", "g")), pod("other", 2))
    assert set(scene.placed()) == {"other"}


def test_load_holds_a_group_whole_and_no_longer_than_max_wait():
    scene = cluster("a", "b", used={"a": 4.0}, max_utilization=0.9)
    scene.submit(*members("g", 2, cpu=3, annotations={names.CPU_SECONDS: "180"}, **JOB))
    assert (scene.placed(), reasons(scene)) == ({}, {names.WAITING_FOR_CAPACITY})
    scene.submit(after=300)
    assert scene.counts() == {"a": 1, "b": 1}


@pytest.mark.parametrize("kind", [JOB, {}], ids=["jobs", "services"])
def test_a_stream_of_small_pods_does_not_starve_a_group(kind):
    scene = cluster("a", "b")
    running = [f"small-{index}" for index in range(8)]
    scene.submit(*(pod(name, **kind) for name in running))
    scene.submit(*members("g", 2, cpu=4))
    for index in range(8, 40):
        for name in running:
            scene.confirm(name)
        scene.scheduler.pod_gone(running.pop(0))
        scene.submit(replace(pod(f"small-{index}", **kind), created=scene.now + 10), after=10)
        running += [f"small-{index}"] if f"small-{index}" in scene.placed() else []
        if "g-0" in scene.placed():
            break
    assert {"g-0", "g-1"} <= scene.placed().keys()
    assert scene.api.nominated == {}, "an autoscaler must still see pods that need a node"


def test_room_is_not_kept_for_ever_behind_a_pod_that_does_not_end():
    scene = cluster("a")
    scene.run_on("a", pod("endless", **JOB))
    scene.submit(*members("g", 2, cpu=2))
    scene.submit(after=61)
    assert "Room is being kept" in scene.message("g-0")
    scene.submit(pod("y", 3), after=1)
    assert "y" not in scene.placed()
    scene.submit(after=301)
    assert "y" in scene.placed()


def test_room_is_not_kept_for_a_group_that_could_never_fit():
    scene = cluster("a")
    scene.submit(*members("g", 3, cpu=2))
    scene.submit(after=100)
    scene.submit(pod("x", 4))
    assert set(scene.placed()) == {"x"}


def test_a_group_that_is_part_bound_takes_the_room_that_another_was_gathering():
    scene = cluster("a")
    first, rejected, replacement = members("running", 3, 2, cpu=2, **JOB)
    scene.run_on("a", first, rejected)
    scene.submit(*members("large", 2, cpu=2))
    scene.submit(after=61)
    assert "Room is being kept" in scene.message("large-0")
    scene.scheduler.pod_gone(rejected.uid)
    scene.submit(replacement)
    assert set(scene.placed()) == {replacement.uid}


@pytest.mark.parametrize("size", ["0", "-1", "many", "", "1.5", "99999999999"])
def test_a_bad_size_is_named_and_ignored(size):
    scene = cluster("a")
    scene.submit(*members("g", 1, size), *members("h", 1, size), *members("h", 1, 3, first=1))
    assert set(scene.placed()) == {"g-0"}
    assert "has 2 of the 3" in scene.message("h-0")
    assert f"{names.GROUP_SIZE} is ignored: {size!r}" in scene.api.warnings[0][2]


def test_sizes_that_disagree_are_named_and_the_commonest_counts():
    scene = cluster("a")
    scene.submit(*members("g", 2), *members("g", 1, 30, first=2))
    assert len(scene.placed()) == 3
    assert {reason for _, reason, _ in scene.api.warnings} == {names.INVALID_GROUP}
    assert "(2, 30); 2 counts" in scene.api.warnings[0][2]


@pytest.mark.parametrize(
    ("group", "outcome"),
    [
        (native(schedulingPolicy={"gang": {"minCount": 2}}), set()),
        (native(schedulingPolicy={"gang": {"minCount": 3}}), {names.WAITING_FOR_GROUP}),
        (native(schedulingPolicy={"basic": {}}), set()),
        (native(schedulingPolicy={"basic": {}}, resourceClaims=[{}]), {names.UNSUPPORTED}),
        (native(minMember=2) | {"kind": names.PLUGINS_GROUP}, set()),
        (native(minMember=3) | {"kind": names.PLUGINS_GROUP}, {names.WAITING_FOR_GROUP}),
        (native(minMember="x") | {"kind": names.PLUGINS_GROUP}, set()),
    ],
)
def test_pods_wait_for_their_pod_group_and_then_go_by_it(group, outcome):
    forms = {
        names.NATIVE_GROUP: {"schedulingGroup": {"podGroupName": "g"}},
        names.PLUGINS_GROUP: {"labels": {names.PLUGINS_GROUP_LABEL: "g"}},
    }
    scene = cluster("a")
    scene.submit(pod("x", **forms[group["kind"]]), pod("y", **forms[group["kind"]]))
    assert f"waiting for its {group['kind']} g" in scene.message("x")
    scene.scheduler.object_changed(group)
    scene.submit()
    assert (reasons(scene), len(scene.placed())) == (outcome, 0 if outcome else 2)


def test_the_search_for_a_bad_pod_does_not_split_a_group(monkeypatch):
    appraise = place.appraise

    def fail_on_the_bad_pod(view, entries):
        assert "bad" not in {entry.pod.name for entry in entries}
        return appraise(view, entries)

    monkeypatch.setattr(place, "appraise", fail_on_the_bad_pod)
    scene = cluster("a")
    scene.submit(pod("bad"), *members("g", 3))
    assert (len(scene.placed()), scene.reasons()) == (3, {"bad": names.SCHEDULER_ERROR})
