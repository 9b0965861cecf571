"""What happens to a pod does not depend on the way by which it reaches a decision."""

import asyncio
from dataclasses import replace

import pytest

from evenload import names
from evenload.simulation.memory_agents import MemoryAgents
from tests.unit.scheduling import priorities
from tests.unit.scheduling.scene import Scene, node, pod

HOURS = 3600
JOB = {"restartPolicy": "Never"}
NOT_READY = [{"key": "node.kubernetes.io/not-ready", "effect": "NoSchedule"}]


def job(name, cpu, priority=0, deadline=None, **fields):
    annotations = {names.CPU_SECONDS: "60"} | ({names.DEADLINE: deadline} if deadline else {})
    return priorities.pod(name, cpu, priority, annotations=annotations, **JOB, **fields)


@pytest.mark.parametrize(("old", "young"), ["xy", "yx"])
def test_a_victim_is_chosen_by_the_newest_copy_of_each_pod(old, young):
    scene = priorities.Scene({"a": [priorities.pod(name, 2) for name in "xy"]})
    scene.now = 20 * HOURS
    scene.submit(priorities.pod("too-large", 5, 100))  # so that the tenants have been indexed
    scene.run_on("a", priorities.pod(old, 2, started=scene.now - 14 * HOURS))
    scene.run_on("a", priorities.pod(young, 2, started=scene.now - 10))
    scene.submit(priorities.pod("urgent", 2, 100))
    assert scene.api.victims == [young]


@pytest.mark.parametrize(("running", "cpu"), [([], 3), ([priorities.pod("low", 1)], 2)], ids=["empty", "with a pod"])
@pytest.mark.parametrize("changes", [1, 20], ids=["once", "every 2 s"])
def test_a_new_label_keeps_no_pod_off_its_node(running, cpu, changes):
    scene = priorities.Scene({"a": running})

    async def story():
        for number in range(changes):
            scene.scheduler.node_changed(node("a", labels={"tick": str(number)}))
            await asyncio.sleep(2 * (number < changes - 1))
        scene.scheduler.pod_pending(priorities.pod("p", cpu, 100))
        await asyncio.sleep(0.1)

    scene.play(story)
    assert (scene.placed(), scene.api.reports, scene.api.victims) == ({"p": "a"}, [], [])


@pytest.mark.parametrize(("running", "cpu"), [([], 3), ([priorities.pod("low", 1)], 2)], ids=["empty", "with a pod"])
def test_a_node_that_has_just_opened_only_delays_a_pod(running, cpu):
    scene = priorities.Scene({"a": running})
    scene.scheduler.node_changed(node("a", taints=NOT_READY))

    async def story():
        scene.scheduler.node_changed(node("a"))
        scene.scheduler.pod_pending(priorities.pod("p", cpu, 100))
        await asyncio.sleep(2.5)
        assert scene.placed() == {}
        await asyncio.sleep(1.5)

    scene.play(story)
    assert (scene.placed(), scene.api.reports, scene.api.victims) == ({"p": "a"}, [], [])


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_replacement_of_a_moved_pod_has_its_size(order):
    scene = Scene([node("a", 8)])
    like = pod("like", requests={"cpu": "100m"})
    pods = [like, replace(like, uid="heir", name="heir")][::order]
    scene.scheduler.view.ledger.inherited["heir"] = 3.0
    *_, tasks = asyncio.run(scene.scheduler.outlook(pods))
    scene.submit(*pods)
    assert {task.pod.name: round(task.demand / 60e9, 2) for task in tasks} == {"like": 0.1, "heir": 3}
    assert scene.api.bound["like"].level == pytest.approx(3.1 / 8, abs=2e-3)


@pytest.mark.parametrize("after", [0, 1], ids=["a new leader", "after a round"])
def test_the_operator_and_a_plan_choose_the_same_nodes(after):
    planned, live = (
        Scene([node(f"n{n}") for n in range(64)], used={f"n{n}": n % 3 / 10 for n in range(64)}) for _ in range(2)
    )
    pods = [pod(f"p{n}", 0.05 + n * 37 % 160 / 250) for n in range(128)]

    async def story():
        await asyncio.sleep(after)
        for each in pods:
            live.scheduler.pod_pending(each)
        await asyncio.sleep(0.2)

    live.play(story)
    planned.submit(*pods)
    assert live.placed() == planned.placed()
    assert len(live.placed()) == 128


def test_slow_look_ups_delay_no_round():
    scene = Scene([node("a")])

    async def exists(_):
        await asyncio.sleep(30)
        return True

    async def story():
        for number in range(4):
            scene.scheduler.pod_pending(pod(f"p{number}", 0.1))
        await asyncio.sleep(125)

    scene.api.exists = exists
    scene.play(story)
    assert len([each for each in scene.api.rounds if not each.pods]) >= 11


class BrokenAgents(MemoryAgents):
    failures = 0

    async def run(self, orders):
        if self.failures and any(order.share for order in orders.values()):
            self.failures -= 1
            raise ZeroDivisionError
        return await super().run(orders)


@pytest.mark.parametrize("failures", [1, 7])
def test_an_error_in_a_round_blames_no_pod(failures):
    scene, errors = Scene([node("a"), node("b")], agents=BrokenAgents), []
    scene.scheduler.pod_bound(pod("resident", 1, {"cpu": "4"}, nodeName="a"))
    scene.agents.failures, scene.api.core_failed = failures, lambda: errors.append(scene.time())

    async def story():
        for number in range(4):
            scene.scheduler.pod_pending(pod(f"p{number}", 0.5, {"cpu": "1"}))
        await asyncio.sleep(120)

    scene.play(story)
    assert (scene.api.reports, scene.counts(), len(errors)) == ([], {"b": 4}, failures)
    pauses = [later - earlier for earlier, later in zip(errors, errors[1:], strict=False)]  # noqa: RUF007
    assert pauses == sorted(pauses)


@pytest.mark.parametrize("is_free", [True, False], ids=["free", "by preemption"])
def test_a_deadline_wins_a_node_however_that_comes_free(is_free):
    scene = priorities.Scene({"a": [] if is_free else [priorities.pod("low", 4)]})
    scene.submit(job("older", 4, 100), job("pressed", 4, 100, "10m"))
    scene.end("low")
    assert scene.placed() == {"pressed": "a"}


@pytest.mark.parametrize("bucket_size", [1, 4, 5000])
def test_the_size_of_the_bucket_chooses_no_winner(bucket_size):
    scene = priorities.Scene({"a": []}, bucket_size=bucket_size)
    scene.submit(*(job(f"j{number}", 4) for number in range(4)), job("pressed", 4, deadline="10m"))
    assert scene.placed() == {"pressed": "a"}


@pytest.mark.parametrize("joins_later", [False, True])
@pytest.mark.parametrize("plain_cpu", [2, 3])
def test_a_pod_with_one_node_gets_it_whenever_that_joins(joins_later, plain_cpu):
    special = node("special", labels={"pool": "special"})
    scene = Scene([special])
    if joins_later:
        scene.scheduler.node_gone("special")

    async def story():
        scene.scheduler.pod_pending(priorities.pod("plain", plain_cpu))
        scene.scheduler.pod_pending(priorities.pod("choosy", 3, nodeSelector={"pool": "special"}))
        await asyncio.sleep(5)
        scene.scheduler.node_changed(special)
        await asyncio.sleep(5)

    scene.play(story)
    assert scene.placed() == {"choosy": "special"}
