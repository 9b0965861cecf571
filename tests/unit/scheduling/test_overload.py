from dataclasses import replace

import pytest

from tests.unit.scheduling.scene import Scene, node, pod

WAITING = "WaitingForCapacity"


def test_pods_are_admitted_by_priority_then_arrival_up_to_the_ceiling():
    scene = Scene([node("a", 10)], max_utilization=0.8, order="arrival")
    scene.submit(pod("first", 3), pod("second", 4), pod("urgent", 4, priority=10))
    assert set(scene.placed()) == {"first", "urgent"}
    assert scene.reasons() == {"second": WAITING}
    assert scene.api.bound["first"].level == pytest.approx(0.7, abs=1e-3)


def test_a_waiting_pod_goes_when_the_load_falls_with_no_event_and_is_reported_once():
    scene = Scene([node("a")], used={"a": 3.5}, max_utilization=1.0)
    scene.submit(pod("p", 1))
    scene.submit(after=2)
    assert [report[:2] for report in scene.api.reports] == [("p", WAITING)]
    scene.meters["a"].used_cores = 1
    scene.submit(after=2)
    assert scene.placed() == {"p": "a"}


def test_a_newcomer_does_not_get_the_room_that_an_older_pod_waited_for():
    scene = Scene([node("a")], used={"a": 3.5}, max_utilization=1.0)
    scene.submit(pod("old", 1))
    scene.meters["a"].used_cores = 2.5
    scene.submit(pod("new", 1), after=1.5)
    assert scene.placed() == {"old": "a"}


def test_small_pods_do_not_overtake_a_large_one_for_ever():
    scene = Scene([node("a")], max_utilization=1.0, order="arrival")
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


def test_load_delays_no_pod_by_more_than_max_wait():
    scene = Scene([node("a"), node("b")], used={"a": 4, "b": 3.9})
    scene.submit(pod("first", 1), pod("second", 1))
    scene.submit(pod("third", 1), after=100)
    scene.submit(after=198)
    assert scene.placed() == {}
    scene.submit(after=1.5)
    assert scene.counts() == {"a": 1, "b": 1}
    scene.submit(after=100)
    assert "third" in scene.placed()


def test_max_wait_goes_on_counting_under_a_new_leader():
    scene = Scene([node("a")], used={"a": 4})
    scene.submit(replace(pod("p", 1), created=scene.now - 200, condition=(WAITING, "as the last leader said")))
    assert scene.placed() == {}
    scene.submit(after=100)
    assert scene.placed() == {"p": "a"}


@pytest.mark.parametrize(
    ("spec", "held"),
    [
        pytest.param({}, False, id="a bare pod that restarts always"),
        pytest.param({"owner": ("ReplicaSet", "web")}, False, id="a replica"),
        pytest.param({"owner": ("Job", "j")}, True, id="a Job's"),
        pytest.param({"restartPolicy": "Never"}, True, id="never restarts"),
        pytest.param({"restartPolicy": "OnFailure"}, True, id="restarts on failure"),
        pytest.param({"cores": 1}, True, id="declares work"),
    ],
)
def test_only_pods_that_end_are_held(spec, held):
    scene = Scene([node("a")], used={"a": 4}, max_utilization=0.9)
    scene.submit(pod("p", requests={"cpu": "1"}, **spec))
    assert scene.reasons() == ({"p": WAITING} if held else {})


def job(name, **spec):
    return pod(name, requests={"cpu": "1"}, owner=("Job", "j"), **spec)


def declared_job(name, **spec):
    return job(name, annotations={"evenload.io/cpu-seconds": "600"}, **spec)


@pytest.mark.parametrize("ceiling", [{}, {"max_utilization": 1.0}], ids=["default", "1.0"])
@pytest.mark.parametrize("make", [job, declared_job])
@pytest.mark.parametrize("together", [True, False])
def test_jobs_that_use_what_they_request_fill_a_node_and_the_rest_call_for_another(make, ceiling, together):
    scene = Scene([node("a")], used={"a": 0.3}, **ceiling)
    jobs = [make(f"p{n}") for n in range(20)]
    for batch in [jobs] if together else [[each] for each in jobs]:
        scene.submit(*batch)
    assert len(scene.placed()) == 4
    assert scene.scheduler.status().pending == {"Unschedulable": 16}


def test_a_ceiling_below_one_is_honoured_even_for_true_requests():
    scene = Scene([node("a")], max_utilization=0.5)
    scene.submit(*(declared_job(f"p{n}") for n in range(3)))
    assert (len(scene.placed()), scene.reasons()) == (2, {"p2": WAITING})


def test_pods_that_would_not_fit_behind_the_held_ones_are_unschedulable_and_still_go_when_they_can():
    scene = Scene([node("a")], used={"a": 4})
    scene.submit(*(declared_job(f"p{n}") for n in range(10)))
    status = scene.scheduler.status()
    assert (status.pending, status.pending_cores) == ({WAITING: 4, "Unschedulable": 6},) * 2
    message = "0/1 nodes are available: 1 Insufficient cpu, once the pods ahead of it are bound."
    assert scene.scheduler.reasons()["p9"] == ("Unschedulable", message)
    for n in range(4):
        scene.scheduler.pod_left(f"p{n}")
    scene.meters["a"].used_cores = 0
    scene.submit(after=2)
    assert set(scene.placed()) == {"p4", "p5", "p6", "p7"}


def test_a_guessed_load_holds_nobody():
    scene = Scene([node("a", 1)])
    scene.submit(*(pod(f"p{n}", owner=("Job", "j")) for n in range(30)))  # each is guessed at a tenth of a core
    assert len(scene.placed()) == 30


@pytest.mark.parametrize("make", [job, declared_job])
def test_a_pod_for_an_idle_node_with_no_agent_is_not_held_for_the_load_of_the_others(make):
    nodes = [node("a", labels={"os": "linux"}), node("w", labels={"os": "windows"})]
    scene = Scene(nodes, used={"a": 3.8}, without_agent=["w"], max_utilization=1.0)
    scene.submit(declared_job("linux", nodeSelector={"os": "linux"}))
    scene.submit(make("windows", nodeSelector={"os": "windows"}), after=2)
    assert (scene.placed("fallback"), scene.reasons()) == ({"windows": "w"}, {"linux": WAITING})
