"""A scheduler on a virtual clock, with a cluster that records its bindings. Every node runs at 1 GHz."""

import asyncio
from collections import Counter
from dataclasses import replace

from evenload.load.meter import FixedMeter
from evenload.placement.node import parse_node
from evenload.placement.pod import parse_pod
from evenload.scheduling.cluster_api import RefusedError
from evenload.scheduling.reports import Observer
from evenload.scheduling.scheduler import Scheduler
from evenload.scheduling.settings import Settings
from evenload.simulation.memory_agents import MemoryAgents
from tests.simulator.virtual_time import VirtualLoop

HZ = 1e9
CORE = 60 * HZ  # cycles of one core in one horizon
HOST = "kubernetes.io/hostname"


def node(name, cores=4, labels=None, memory="64Gi", **spec):
    return parse_node(
        {
            "metadata": {"name": name, "labels": {HOST: name, "evenload.io/cpu-hz": "1G", **(labels or {})}},
            "spec": spec,
            "status": {"allocatable": {"cpu": str(cores), "memory": memory, "pods": "500"}},
        }
    )


def pod(name, cores=None, requests=None, labels=None, annotations=None, owner=None, **spec):
    """With `cores`, it declares that many cores' work for one horizon."""
    annotations = dict(annotations or {})
    resources = {"requests": requests or {}}
    if cores is not None:
        annotations["evenload.io/cpu-cycles"] = str(round(cores * CORE))
        resources["limits"] = {"cpu": "1000"}
    metadata = {"name": name, "uid": name, "labels": labels or {}, "annotations": annotations}
    if owner:
        metadata["ownerReferences"] = [{"kind": owner[0], "name": owner[1], "controller": True}]
    spec = {"schedulerName": "evenload", "containers": [{"name": "main", "resources": resources}], **spec}
    return parse_pod({"metadata": metadata, "spec": spec})


def affinity(kind, app):
    term = {"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": HOST}
    return {kind: {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}


class RecordingApi(Observer):
    def __init__(self):
        self.bound = {}  # in the order of binding
        self.pods = {}
        self.reports, self.warnings, self.usage, self.rounds = [], [], [], []
        self.denied, self.deleted = set(), set()
        self.before_bind = lambda pod: None

    async def bind(self, pod, decision):
        self.before_bind(pod)
        await asyncio.sleep(0)
        if pod.name in self.denied:
            raise RefusedError("denied by a webhook")
        if pod.name in self.deleted:
            return None
        assert pod.uid not in self.bound
        self.bound[pod.uid], self.pods[pod.uid] = decision, pod
        return decision.node

    async def exists(self, pod):
        return pod.name not in self.deleted

    async def prepare_volumes(self, pod, steps):
        pass

    def report_pending(self, pod, reason, message):
        self.reports.append((pod.name, reason, message))

    def warn(self, pod, reason, message):
        self.warnings.append((pod.name, reason, message))

    def record_usage(self, pod, usage):
        self.usage.append((pod.name, usage))

    def round_ended(self, report):
        self.rounds.append(report)


class Scene:
    def __init__(self, nodes, used=None, without_agent=(), agents=MemoryAgents, api=None, **settings):
        self.now = 1000.0
        self.loop = None
        self.api = api or RecordingApi()
        self.meters = {
            each.name: FixedMeter(HZ, (used or {}).get(each.name, 0.0))
            for each in nodes
            if each.name not in without_agent
        }
        self.agents = agents(self.meters)
        self.scheduler = Scheduler(Settings(**settings), self.api, self.agents, self.api, self.time)
        for each in nodes:
            self.scheduler.node_changed(each)

    def time(self):
        return self.loop.time() if self.loop else self.now

    def submit(self, *pods, after=0.0):
        """Let time pass, add the pods, and run until nothing is due."""
        self.now += after
        for each in pods:
            self.scheduler.pod_pending(each)

        async def settle():
            for _ in range(100):
                if not await self.scheduler.run_once():
                    return
            raise AssertionError("the scheduler does not come to rest")

        asyncio.run(settle())

    def play(self, story):
        """Await `story()` while the scheduler runs as in the operator, on virtual time."""
        loop = VirtualLoop(self.now)

        async def beside_the_scheduler():
            async with asyncio.TaskGroup() as tasks:
                running = tasks.create_task(self.scheduler.run())
                await asyncio.sleep(0)
                await story()
                running.cancel()

        self.loop = loop
        try:
            loop.run(beside_the_scheduler())
        finally:
            self.now, self.loop = loop.time(), None

    def confirm(self, uid):
        self.scheduler.pod_bound(replace(self.api.pods[uid], node_name=self.api.bound[uid].node))

    def placed(self, decided_by="consensus"):
        assert {decision.decided_by for decision in self.api.bound.values()} <= {decided_by}
        return {uid: decision.node for uid, decision in self.api.bound.items()}

    def counts(self):
        return dict(Counter(self.placed().values()))

    def reasons(self):
        return {uid: reason for uid, (reason, _) in self.scheduler.reasons().items()}

    def utilization(self):
        return {each.name: round(each.utilization, 3) for each in self.scheduler.status().nodes}
