"""Whatever a pod's author writes, no round fails and no stranger's pod waits. The agents are real, on loopback."""

import asyncio
import math
from dataclasses import replace

import pytest

from evenload.load.meter import FixedMeter
from evenload.load.work import PodEntry, Usage
from evenload.scheduling.scheduler import Scheduler
from evenload.scheduling.settings import Settings
from evenload.simulation.loopback import loopback_agents
from tests.unit.scheduling.scene import HZ, RecordingApi, node, pod

NODES = "abc"
JOB = ("Job", "forged")


def place_a_stranger(prepare, nodes=None, **stranger):
    async def scenario():
        async with loopback_agents({name: FixedMeter(HZ) for name in NODES}) as agents:
            api = RecordingApi()
            scheduler = Scheduler(Settings(), api, agents, api)
            for each in nodes or map(node, NODES):
                scheduler.node_changed(each)
            prepare(scheduler)
            scheduler.pod_pending(pod("stranger", **stranger))
            await scheduler.run_once()
            assert api.bound["stranger"].decided_by == "consensus"
            assert {(report.agents, report.retries) for report in api.rounds} == {(len(NODES), 0)}
            return scheduler.status()

    return asyncio.run(scenario())


@pytest.mark.parametrize(
    ("cycles", "cpu_seconds", "wall_seconds"),
    [(1e120, 10, 10), (1e10, 1e120, 10), (1e308, 1e308, 1), (1e13, 1e4, -3e11), (math.nan, math.nan, math.nan)],
)
def test_forged_usage_makes_no_node_look_full(cycles, cpu_seconds, wall_seconds):
    def prepare(scheduler):
        scheduler.remember_usage(pod("done", owner=JOB), Usage("done", cycles, cpu_seconds, wall_seconds))
        for name in NODES:
            scheduler.pod_bound(pod(f"next-{name}", owner=JOB, nodeName=name))

    status = place_a_stranger(prepare, cores=3)
    assert max(each.load / each.capacity for each in status.nodes) < 0.1


@pytest.mark.parametrize("started", [None, -1e300, 1e300])
@pytest.mark.parametrize(
    "manifest",
    [
        {"annotations": {"evenload.io/cpu-cycles": "1e30"}},
        {"annotations": {"evenload.io/cpu-seconds": "1e30"}, "resources": {"limits": {"cpu": "1e30"}}},
        {"requests": {"cpu": "1e30"}},
    ],
)
def test_an_absurd_pod_on_one_node_fails_no_round(manifest, started):
    absurd = replace(pod("absurd", nodeName="a", **manifest), started=started)
    place_a_stranger(lambda scheduler: scheduler.pod_bound(absurd), cores=1)


@pytest.mark.parametrize("hz", ["1e30", "1e-150"])
def test_an_absurd_clock_rate_fails_no_round(hz):
    nodes = [node("a", labels={"evenload.io/cpu-hz": hz}), node("b"), node("c")]
    place_a_stranger(lambda _: None, nodes, requests={"cpu": "1"})


@pytest.mark.parametrize(("given", "kept"), [(math.inf, True), (1e120, True), (-1.0, False), (math.nan, False)])
def test_an_entry_holds_only_what_the_wire_takes(given, kept):
    entry = PodEntry("p", given, given, given)
    assert (entry.cycles, entry.cores, entry.running_seconds) == ((1e30, 1e4, 1e10) if kept else (0, 0, 0))
