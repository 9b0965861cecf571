import random
from dataclasses import replace

import pytest

from evenload.load.work import Usage
from tests.unit.scheduling.scene import CORE, Scene, affinity, node, pod


def burst(count, cores, prefix="p", **details):
    return [pod(f"{prefix}{number}", cores, **details) for number in range(count)]


def test_unequal_nodes_with_other_load_end_at_the_level():
    scene = Scene([node("a", 4), node("b", 8), node("c", 8)], used={"c": 3})
    scene.submit(*burst(14, 0.5))
    assert scene.counts() == {"a": 4, "b": 8, "c": 2}
    decision = scene.api.bound["p0"]
    assert decision.level == pytest.approx(0.5, abs=1e-3)
    assert decision.budget == pytest.approx({"a": 2, "b": 4, "c": 1}[decision.node] * CORE, rel=0.01)


def test_a_node_above_the_level_gets_nothing_and_does_not_raise_it():
    scene = Scene([node("a"), node("b"), node("hot")], used={"hot": 3.6})
    scene.submit(*burst(4, 0.5))
    assert scene.counts() == {"a": 2, "b": 2}
    assert scene.api.bound["p0"].level == pytest.approx(0.25, abs=1e-3)


def test_pods_one_by_one_end_as_even_as_a_burst():
    scene = Scene([node("a", 4), node("b", 8)], used={"b": 1})
    for each in burst(10, 0.5):
        scene.submit(each, after=0.1)
    assert scene.counts() == {"a": 4, "b": 6}


def test_swaps_mend_what_largest_first_leaves():
    scene = Scene([node("a", 10), node("b", 10)])
    scene.submit(*(pod(f"p{number}", cores) for number, cores in enumerate([3, 3, 2, 2, 2])))
    assert scene.utilization() == {"a": 0.6, "b": 0.6}


@pytest.mark.parametrize("cores", [None, 0], ids=["no annotation and no requests", "zero cycles"])
def test_pods_that_say_nothing_spread_too(cores):
    scene = Scene([node("a"), node("b"), node("c")], used={"a": 0.01})
    scene.submit(*burst(6, cores))
    for each in burst(6, cores, "later"):
        scene.submit(each)
    assert scene.counts() == {"a": 4, "b": 4, "c": 4}


def test_cpu_seconds_count_at_the_mean_clock():
    scene = Scene([node("a", 1, {"evenload.io/cpu-hz": "1G"}), node("b", 1, {"evenload.io/cpu-hz": "3G"})])
    scene.submit(pod("p", annotations={"evenload.io/cpu-seconds": "30"}))
    assert sum(each.assigned for each in scene.scheduler.status().nodes) == 60e9


def test_each_pool_has_its_own_level_and_an_idle_one_distorts_none():
    nodes = [node(f"{pool}{number}", 4, {"pool": pool}) for pool in "xyz" for number in range(2)]
    scene = Scene(nodes)
    scene.submit(*burst(4, 1, "x", nodeSelector={"pool": "x"}), *burst(2, 1, "y", nodeSelector={"pool": "y"}))
    assert scene.counts() == {"x0": 2, "x1": 2, "y0": 1, "y1": 1}
    assert [scene.api.bound[uid].level for uid in ("x0", "y0")] == pytest.approx([0.5, 0.25], abs=1e-3)


def test_pods_with_a_choice_leave_a_pool_to_those_without():
    scene = Scene([node("x", 4, {"pool": "x"}), node("a"), node("b")])
    scene.submit(*burst(2, 1, "free"), *burst(6, 0.5, "tied", nodeSelector={"pool": "x"}))
    assert scene.utilization() == {"x": 0.75, "a": 0.25, "b": 0.25}
    assert scene.api.bound["free0"].level == pytest.approx(0.25, abs=1e-3)


def test_a_bucket_of_very_many_pools_takes_few_rounds():
    scene = Scene([node(f"n{number}") for number in range(40)])
    scene.submit(*(pod(f"n{n}", 1, nodeSelector={"kubernetes.io/hostname": f"n{n}"}) for n in range(40)))
    assert scene.placed() == {f"n{number}": f"n{number}" for number in range(40)}
    assert len(scene.api.rounds) == 32


def test_pods_that_fit_nowhere_do_not_raise_the_level():
    scene = Scene([node("a"), node("b")])
    scene.submit(*burst(5, 1, labels={"app": "x"}, affinity=affinity("podAntiAffinity", "x")))
    assert [decision.level for decision in scene.api.bound.values()] == pytest.approx([0.25, 0.25], abs=1e-3)
    assert scene.reasons() == dict.fromkeys(["p2", "p3", "p4"], "Unschedulable")


def test_among_equals_memory_is_balanced():
    scene = Scene([node("small", memory="8Gi"), node("large", memory="64Gi")])
    scene.submit(pod("p", 1, {"memory": "4Gi"}))
    assert scene.placed() == {"p": "large"}


def test_tiny_work_reuses_recent_budgets_until_they_are_too_old():
    scene = Scene([node("a", 100), node("b", 100)])
    scene.submit()
    scene.submit(pod("first", 0.1), after=1)
    scene.submit(pod("second", 0.1), after=1)
    assert [report.pods for report in scene.api.rounds] == [0]
    assert scene.api.bound["second"].round == scene.api.rounds[0].round
    assert scene.counts() == {"a": 1, "b": 1}
    scene.submit(pod("large", 1), after=1)
    scene.submit(pod("late", 0.1), after=16)
    assert [report.pods for report in scene.api.rounds] == [0, 1, 1]


@pytest.mark.parametrize(
    ("first", "second", "learnt"),
    [
        (("Job", "render"), ("Job", "render"), True),
        (("Job", "nightly-29000000"), ("Job", "nightly-29001440"), True),
        (("ReplicaSet", "web-abc"), ("ReplicaSet", "web-abc"), True),
        (("Job", "render"), ("Job", "other"), False),
    ],
)
def test_a_finished_pod_is_the_estimate_for_the_next_of_its_workload(first, second, learnt):
    scene = Scene([node("a")])
    scene.submit(pod("first", owner=first))
    scene.confirm("first")
    scene.scheduler.pod_gone("first")
    usage = Usage("first", 4 * CORE, 240, 120)
    scene.meters["a"].take_usage = lambda: [usage]
    scene.submit()
    assert scene.api.usage == [("first", usage)]
    scene.submit(pod("second", owner=second))
    assert scene.utilization() == {"a": 0.5 if learnt else 0.025}


@pytest.mark.parametrize(("fit", "counts"), [("peak", {"slow": 4, "fast": 4}), ("mean", {"slow": 2, "fast": 6})])
def test_a_pod_that_holds_its_cores_takes_the_same_share_at_any_clock(fit, counts):
    scene = Scene([node("slow", 8), node("fast", 8, {"evenload.io/cpu-hz": "3G"})], fit=fit)
    scene.submit(*burst(8, None, requests={"cpu": "1"}))
    assert scene.counts() == counts


@pytest.mark.parametrize(
    ("fit", "request_", "counts"),
    [("peak", "4", {"idle": 3, "busy": 1}), ("mean", "4", {"idle": 4}), ("peak", "900m", {"idle": 4})],
)
def test_short_pods_that_hold_many_cores_are_not_piled_up(fit, request_, counts):
    scene = Scene([node("idle", 16), node("busy", 16)], used={"busy": 6}, fit=fit)
    scene.submit(*burst(4, 0.5, requests={"cpu": request_}))
    assert scene.counts() == counts


@pytest.mark.parametrize(("fit", "counts"), [("peak", {"idle": 3, "busy": 1}), ("mean", {"idle": 4})])
def test_nor_are_they_when_they_come_one_at_a_time(fit, counts):
    scene = Scene([node("idle", 16), node("busy", 16)], used={"busy": 6}, fit=fit)
    for each in burst(4, 0.5, requests={"cpu": "4"}):
        scene.submit(each, after=0.1)
    assert scene.counts() == counts


@pytest.mark.parametrize(("seconds", "expected"), [(1, "busy"), (11, "idle")])
def test_a_peak_counts_until_a_reading_can_show_it(seconds, expected):
    scene = Scene([node("idle", 16), node("busy", 16)], used={"busy": 2})
    scene.submit(pod("first", 0.5, {"cpu": "4"}))
    scene.scheduler.pod_bound(replace(scene.api.pods["first"], node_name="idle", started=scene.now))
    scene.submit(after=seconds)
    scene.submit(pod("second", 0.5, {"cpu": "4"}))
    assert scene.placed() == {"first": "idle", "second": expected}


def test_a_peak_makes_no_pod_wait():
    scene = Scene([node("a", 8)], used={"a": 6})
    scene.submit(pod("p", 0.5, {"cpu": "4"}))
    assert scene.placed() == {"p": "a"}


@pytest.mark.parametrize("seed", range(5))
def test_equal_pods_placed_in_waves_end_as_they_do_one_by_one(seed):
    dice = random.Random(seed)
    nodes = [node(f"n{number}", dice.choice([4, 8, 16])) for number in range(30)]
    used = {each.name: dice.choice([0, 1, 2]) for each in nodes}
    together, singly = Scene(nodes, used), Scene(nodes, used)
    together.submit(*burst(100, 0.5))
    for each in burst(100, 0.5):
        singly.submit(each)
    assert max(together.utilization().values()) == max(singly.utilization().values())
    assert min(together.utilization().values()) == min(singly.utilization().values())
