"""The benchmarks' own arithmetic, and whole-product behaviour that only a running cluster shows."""

import asyncio

import numpy as np
import pytest

from benchmarks.alibaba import NODE_FILE, POD_FILE, TraceError, TraceNode, TracePod, load_trace
from benchmarks.evenness import excess_points
from benchmarks.live.cases import CASES
from benchmarks.live.turn import score
from benchmarks.replay.product import Evenload
from benchmarks.replay.rivals import LeastAllocated, LoadAware
from benchmarks.replay.workload import Job, Workload
from benchmarks.replay.world import World
from evenload.scheduling.settings import Settings

CORES = np.array([40.0, 60.0, 80.0])


def world_of(arrivals, background=(0, 0, 30), seconds=100):
    nodes = [TraceNode(f"node{i}", int(cores) * 1000, 100_000) for i, cores in enumerate(CORES)]
    jobs = [
        Job(TracePod(f"job{i}", 5000, 100, seconds), arrival, 2 ** (i % 3 - 1)) for i, arrival in enumerate(arrivals)
    ]
    return World(Workload(nodes, np.full(3, 2.5e9), np.tile(np.array(background, float), (600, 1)), jobs, 600))


def run(world, policy, seconds):
    async def steps():
        for _ in range(seconds):
            world.waiting.extend(i for i, job in enumerate(world.workload.jobs) if job.arrival == world.now)
            await policy.step()
            world.tick()

    asyncio.run(steps())
    return world.node_use / CORES


def test_the_measure_is_the_hottest_node_above_the_mean():
    used = np.array([[10.0, 20.0, 60.0], [20.0, 30.0, 40.0]])
    assert excess_points(used, np.zeros_like(used), CORES) == pytest.approx((25 + 0) / 2)


def test_load_that_cannot_move_is_nobodys_fault():
    used = np.array([[0.0, 0.0, 60.0]])
    assert excess_points(used, used, CORES) == 0


def test_a_live_turn_is_scored_from_counters_up_to_the_last_pods_end():
    samples = np.outer(np.arange(0, 80, 0.2), [1, 1.1, 0.1, 0.2, 0.6])
    pod = {
        "metadata": {"creationTimestamp": "1970-01-01T00:00:01Z"},
        "spec": {"nodeName": "node3"},
        "status": {"containerStatuses": [{"state": {"terminated": {"finishedAt": "1970-01-01T00:01:03Z"}}}]},
    }
    turn = score(CASES["hidden-load"], samples, [pod])
    assert (turn["excessPoints"], turn["meanCompletionSeconds"], turn["coresUsedOutsideNodes"]) == (25, 62, 0.2)
    assert turn["utilization"]["node3"] == [0.75] * 12


@pytest.mark.parametrize("declarations", ["true", "wrong", "none"])
@pytest.mark.parametrize("gap", [0, 1, 3, 15])
def test_two_bursts_end_as_even_as_one(declarations, gap):
    world = world_of([5] * 6 + [5 + gap] * 6, seconds=200)
    assert run(world, Evenload(world, declarations, Settings()), 30) == pytest.approx([0.5, 0.5, 0.5])


def test_pods_that_are_nearly_done_are_not_built_upon():
    world = world_of([5] * 6 + [55] * 6, seconds=60)
    assert run(world, Evenload(world, "true", Settings()), 60) == pytest.approx([0.5, 0.5, 0.5])


def test_the_model_by_requests_is_blind_to_other_load_and_the_load_aware_one_is_not():
    world = world_of([65] * 12)
    assert run(world, LeastAllocated(world), 70).max() >= 0.68
    world = world_of([65] * 12)
    assert run(world, LoadAware(world), 70).max() <= 0.57


def test_an_overfull_node_slows_its_pods():
    world = world_of([0], background=(45, 0, 0), seconds=8)
    world.waiting.append(0)
    world.bind(0, 0)
    for _ in range(20):
        world.tick()
    assert world.ended_at[0] == 2 + 10


def test_the_trace_is_read_and_its_faults_are_named(tmp_path):
    with pytest.raises(TraceError, match=f"{NODE_FILE}: No such file"):
        load_trace(tmp_path)
    (tmp_path / NODE_FILE).write_text("sn,cpu_milli,memory_mib\na,8000,1024\n")
    header = "name,cpu_milli,memory_mib,creation_time,deletion_time,scheduled_time\n"
    (tmp_path / POD_FILE).write_text(header + "p,2000,10,5,40,10\nq,1000,10,5,40,\n")
    assert [pod.cycles for pod in load_trace(tmp_path).pods] == [2 * 30 * 2.5e9, 35 * 2.5e9]
    (tmp_path / POD_FILE).write_text(header + "p,lots,10,5,40,10\n")
    with pytest.raises(TraceError, match=r"line 2: .*'lots'"):
        load_trace(tmp_path)


def test_without_the_trace_a_workload_is_generated_and_says_so(capsys):
    trace = load_trace(None)
    assert [item["kind"] for item in trace.manifests(1, 2)] == ["Node", "Pod", "Pod"]
    assert "generated" in trace.origin
    assert "generated" in capsys.readouterr().err
