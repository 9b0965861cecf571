"""The replay's model, and whole-product behaviour that only a running cluster shows."""

import asyncio

import numpy as np
import pytest

from benchmarks.replay import product
from benchmarks.replay.comparison import CASES, fewest_nodes
from benchmarks.replay.manifests import pod_manifest
from benchmarks.replay.measures import WARM_UP_SECONDS, play, step
from benchmarks.replay.product import AgentsWithoutMessages, Evenload
from benchmarks.replay.rivals import LeastAllocated, LoadAware
from benchmarks.replay.workloads import USUAL_HZ, Job, Node, Recipe, Service, Workload, load_curves
from benchmarks.replay.world import World
from evenload import names
from evenload.scheduling.settings import Settings
from evenload.simulation.memory_agents import MemoryAgents

NODES = [Node(40, USUAL_HZ, 0, 0), Node(60, USUAL_HZ, 0, 1), Node(80, USUAL_HZ, 30, 2)]


def world_of(arrivals, seconds=100):
    return World(Workload(NODES, 600, [Job(0, arrival, 5, seconds, 0, request_cores=5) for arrival in arrivals]))


def run(world, policy, seconds):
    async def steps():
        while world.now < seconds:
            await step(world, policy)

    asyncio.run(steps())
    return world.node_use / world.cores


@pytest.fixture
def declare(monkeypatch):
    def with_errors(errors):
        def declaring(world, number):
            manifest, job = pod_manifest(world, number), world.pods[number]
            cpu_seconds = job.cores * job.seconds * errors[number % len(errors)]
            manifest["metadata"]["annotations"][names.CPU_SECONDS] = str(cpu_seconds)
            return manifest

        if errors:
            monkeypatch.setattr(product, "pod_manifest", declaring)

    return with_errors


@pytest.mark.parametrize("errors", [[1], [0.5, 1, 2], None], ids=["true", "wrong", "undeclared"])
@pytest.mark.parametrize("gap", [0, 2, 4, 16])
def test_two_bursts_end_as_even_as_one(declare, errors, gap):
    declare(errors)
    world = world_of([4] * 6 + [4 + gap] * 6, seconds=200)
    assert run(world, Evenload(world, Settings()), 30) == pytest.approx([0.5, 0.5, 0.5])


def test_pods_that_are_nearly_done_are_not_built_upon(declare):
    declare([1])
    world = world_of([4] * 6 + [54] * 6, seconds=60)
    assert run(world, Evenload(world, Settings()), 60) == pytest.approx([0.5, 0.5, 0.5])


def test_the_model_by_requests_is_blind_to_other_load_and_the_load_aware_one_is_not():
    world = world_of([64] * 12)
    assert run(world, LeastAllocated(world), 70).max() >= 0.68
    world = world_of([64] * 12)
    assert run(world, LoadAware(world), 70).max() <= 0.57


def test_a_full_node_shares_its_cpu_by_request_and_gives_no_pod_more_than_it_wants():
    jobs = [Job(0, 0, cores, 100, 0, request_cores=request) for cores, request in ((8, 1), (8, 2), (0.5, 4))]
    world = World(Workload([Node(8, USUAL_HZ, 1.5, 0)], 600, jobs))
    run(world, LeastAllocated(world), 10)
    assert world.pod_use.tolist() == pytest.approx([2, 4, 0.5])


def test_completion_counts_waiting_the_idle_start_and_the_clock():
    job = Job(0, WARM_UP_SECONDS, 1, 40, 10, deadline_seconds=50)
    world = World(Workload([Node(1, 2 * USUAL_HZ, 0, 0)], WARM_UP_SECONDS + 10, [job, job]))
    measures = asyncio.run(play(world, LeastAllocated(world)))
    assert (measures["meanCompletionSeconds"], measures["missedPercent"]) == ((32 + 64) / 2, 50)


def test_a_rollout_keeps_every_replica_serving_and_one_that_a_drain_leaves_waiting_serves_nobody():
    service = Service(3, 2.0, np.ones(1), 4, (0, 20))
    world = World(Workload([Node(4, USUAL_HZ, 0, 0), Node(4, USUAL_HZ, 0, 1)], 600, [], [service], drain=(80, 0)))
    policy = LeastAllocated(world)
    for second in range(10, 80, 2):
        run(world, policy, second)
        assert world.service_unserved == 0
    assert [world.pods[pod].revision for pod in world.replicas(0)] == [2, 2, 2]
    run(world, policy, 100)
    assert world.service_unserved / world.service_demand == pytest.approx(1 / 3, abs=0.08)


@pytest.mark.parametrize("name", CASES)
def test_each_workload_offers_its_load_however_many_nodes_carry_it(name):
    recipe, curves = CASES[name].recipe, load_curves(None)
    workload = recipe.make(curves, 32, 3600, 0)
    offered = sum(job.cores * job.seconds for job in workload.jobs) / 3600
    offered += sum(service.replicas * service.cores.mean() for service in workload.services)
    capacity = sum(node.cores * node.hz / USUAL_HZ for node in workload.nodes)
    assert offered / capacity == pytest.approx(recipe.farm_load + recipe.service_load, abs=0.03)
    assert recipe.make(curves, 26, 3600, 0).jobs == workload.jobs


def test_leaving_out_the_messages_changes_no_placement():
    workload = Recipe(0.1, 0.03).make(load_curves(None), 4, 320, 0)
    placements = []
    for agents in (MemoryAgents, AgentsWithoutMessages):
        world = World(workload)
        run(world, Evenload(world, Settings(), agents), 320)
        placements.append(world.node_of.tolist())
    assert placements[0] == placements[1]
    assert sum(node >= 0 for node in placements[0]) > 30


@pytest.mark.parametrize("start", [22, 29, 40])
def test_the_search_finds_the_fewest_nodes_from_either_side(start):
    assert fewest_nodes(lambda nodes: nodes >= 29, start) == 29
    assert fewest_nodes(lambda _: False, start) is None
