"""Buckets of random pods that use every rule, replayed in bind order on a cluster that knows nothing of the plan."""

import asyncio
import random
from dataclasses import replace

import pytest

from evenload.load.meter import FixedMeter
from evenload.load.work import Work
from evenload.placement import rules
from evenload.placement.node import parse_node
from evenload.placement.pod import parse_pod
from evenload.placement.volumes import volume_steps
from tests.oracle.generate import random_world
from tests.unit.scheduling.scene import CORE, HZ, Scene


def play(seed):
    world, dice = random_world(seed, pods=60), random.Random(seed)
    nodes = [parse_node(obj) for obj in world.of_kind("Node")]
    scene = Scene(nodes, max_utilization=dice.choice([1, 100]), bind_concurrency=dice.choice([1, 8]))
    scene.meters.update({node.name: FixedMeter(HZ, dice.random()) for node in nodes})
    for obj in world.objects:
        if obj["kind"] not in ("Node", "Pod"):
            scene.scheduler.object_changed(obj)
        elif obj["kind"] == "Pod" and (pod := parse_pod(obj)).node_name and not pod.ended:
            scene.scheduler.pod_bound(pod)
        elif obj["kind"] == "Pod" and not pod.node_name:
            scene.scheduler.pod_nominated(pod)
    # Uneven sizes, so that there is something to move and swap; and copies, which are placed in waves.
    pods = [replace(pod, work=Work(dice.uniform(0, 1) * CORE)) for pod in world.pending()]
    pods += [replace(pod, uid=f"{pod.uid}-{n}", name=f"{pod.name}-{n}") for pod in pods[:10] for n in range(3)]
    scene.api.denied = {pod.name for pod in pods if dice.random() < 0.15}
    bind = scene.api.bind

    async def bind_out_of_turn(pod, decision):
        for _ in range(dice.randrange(10)):
            await asyncio.sleep(0)
        return await bind(pod, decision)

    scene.api.bind = bind_out_of_turn
    scene.submit(*pods)
    return world, scene


@pytest.mark.parametrize("seeds", [range(first, first + 10) for first in (0, 30)], ids=str)
def test_each_binding_is_legal_at_its_moment(seeds):
    bound = order_dependent = 0
    for seed in seeds:
        world, scene = play(seed)
        witness = world.cluster()
        for uid, node in scene.placed().items():
            pod = scene.api.pods[uid]
            assert rules.verdicts(pod, witness)[node] == [], f"seed {seed}: {pod.name} on {node}"
            assert not volume_steps(pod, witness, node), f"seed {seed}: {pod.name} was bound before its volumes"
            witness.add_pod(pod, node)
            bound += 1
            order_dependent += bool(rules.order_selectors(pod))
        assert not [text for _, text in scene.scheduler.reasons().values() if "could not be decided" in text]
    assert bound > 100
    assert order_dependent > 10
