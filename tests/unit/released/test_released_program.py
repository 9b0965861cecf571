"""A scheduler of its own, as a program written against release f6bfeba would put one together."""

import asyncio
import math
from dataclasses import replace

from evenload.rounds.binder import Binder
from evenload.rounds.cluster_api import RefusedError
from evenload.rounds.coordinator import Coordinator
from evenload.rounds.ledger import Ledger
from evenload.rounds.pending import PendingPods
from evenload.rounds.planner import Planner
from evenload.rounds.reports import Observer
from evenload.rounds.settings import Settings

from evenload.load.meter import FixedMeter
from evenload.placement.cluster import Cluster
from evenload.placement.node import parse_node
from evenload.placement.pod import parse_pod
from evenload.simulation.memory_agents import MemoryAgents


def pod(name, cpu="3"):
    containers = [{"name": "main", "resources": {"requests": {"cpu": cpu}}}]
    metadata = {"name": name, "uid": name, "annotations": {"evenload.io/cpu-seconds": "60"}}
    return parse_pod({"metadata": metadata, "spec": {"containers": containers}})


class Program:
    def __init__(self, used=0.0):
        self.now, self.bound, self.denied, self.wakes = 1000.0, {}, set(), 0
        settings, self.cluster = Settings(max_utilization=1.0), Cluster()
        self.meters = {name: FixedMeter(1e9, used) for name in "ab"}
        for name in self.meters:
            room = {"cpu": "4", "memory": "8Gi", "pods": "10"}
            self.cluster.set_node(parse_node({"metadata": {"name": name}, "status": {"allocatable": room}}))
        agents, observer, clock = MemoryAgents(self.meters), Observer(), lambda: self.now
        self.ledger, self.pending = Ledger(self.cluster, settings.horizon), PendingPods(settings)
        rounds = Coordinator(settings, self.cluster, self.ledger, agents, observer, lambda *_: None, clock)
        self.planner = Planner(
            settings, self.cluster, self.ledger, agents, rounds, self.pending.is_taken, self.hold, clock
        )
        self.binder = Binder(self.cluster, self.ledger, self.pending, self, observer, 4, self.hold, self.wake, clock)

    def hold(self, pod, reason, message):
        self.pending.set_aside(pod, reason, message, self.now)

    def wake(self):
        self.wakes += 1

    async def bind(self, pod, decision):
        assert decision.decided_by == "consensus"
        if pod.name in self.denied:
            raise RefusedError("denied")
        self.bound[pod.name] = decision.node
        return decision.node

    async def exists(self, pod):
        return False

    def turn(self, *arrivals, after=1.0):
        for each in arrivals:
            assert self.pending.put(each, self.now)
            self.pending.requeue(each.uid, self.now)
        self.now += after

        async def decide():
            await self.binder.sweep()
            while self.pending.due_at() <= self.now and (entries := self.pending.take(self.now)):
                self.binder.submit(await self.planner.decide(entries))
                await self.binder.drain()

        asyncio.run(decide())


def test_pods_are_bound_wait_for_room_and_take_that_of_a_pod_that_ended_unseen():
    program = Program()
    program.turn(pod("first"), pod("second"), pod("third"))
    assert (sorted(program.bound.values()), program.pending.counts()) == (["a", "b"], {"Unschedulable": 1})
    assert program.binder.reservations.keys() == {"first", "second"}
    assert program.binder.confirm(replace(pod("first"), node_name=program.bound["first"]))
    assert program.pending.due_at() == math.inf
    program.turn(after=11)
    assert (program.bound["third"], program.pending.counts()) == (program.bound["second"], {})
    assert program.wakes


def test_a_refused_pod_backs_off_and_leaves_its_room():
    program = Program()
    program.denied.add("p")
    program.turn(pod("p"))
    assert (program.pending.counts(), program.ledger.charges) == ({"SchedulerError": 1}, {})
    program.denied.clear()
    program.turn()
    assert list(program.bound) == ["p"]


def test_a_pod_that_load_holds_back_is_tried_each_second():
    program = Program(used=3.9)
    program.turn(pod("p", "100m"))
    assert (program.pending.counts(), program.pending.due_at()) == ({"WaitingForCapacity": 1}, program.now + 1)
    program.meters["b"].used_cores = 0
    program.turn(after=2)
    assert program.bound == {"p": "b"}
