"""The scheduler with a real `NodeLedger` on each node, fed by modelled kernels on a virtual clock."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from evenload.load.node_ledger import NodeLedger
from evenload.placement.pod import Pod, parse_pod
from evenload.simulation.memory_agents import MemoryAgents
from tests.unit.scheduling.scene import HZ, Scene, node


def pod(name, request="1", *, image=None, owner=None, status=None, namespace="default", metadata=None, **spec):
    resources = {"requests": {"cpu": request, "memory": spec.pop("memory", "0")}, "limits": spec.pop("limits", {})}
    container = {"name": "main", "image": image, "command": spec.pop("command", None), "resources": resources}
    container["args"] = spec.pop("args", None)
    metadata = {"name": name, "uid": name, "namespace": namespace, **(metadata or {})}
    if owner:
        metadata["ownerReferences"] = [{"kind": owner[0], "name": owner[1], "controller": True}]
    spec = {"schedulerName": "evenload", "restartPolicy": "Never", "containers": [container], **spec}
    return parse_pod({"metadata": metadata, "spec": spec, "status": status or {}})


@dataclass
class Process:
    pod: Pod
    cores: float
    idle_seconds: float
    seconds: float
    memory_bytes: float
    used: float = 0.0


class Machines(Scene):
    def __init__(self, background, cores=8, wrap=lambda ledger: ledger, **settings):
        """`background` gives each node's cores of load outside pods."""
        self.background, self.processes = background, {}
        self.ledgers = {name: NodeLedger(lambda: self.now, HZ, "test", "test") for name in background}
        self._totals = dict.fromkeys(background, 0.0)
        agents = MemoryAgents({name: wrap(ledger) for name, ledger in self.ledgers.items()})
        super().__init__([node(name, cores) for name in background], agents=lambda _: agents, **settings)
        self.ledger = self.scheduler._ledger
        self.run(12)

    def start(self, *pods, cores, idle_seconds=0.0, seconds=math.inf, memory_bytes=0.0):
        """Have the pods placed, unless they name their node, and run them."""
        self.submit(*(each for each in pods if not each.node_name))
        for each in pods:
            running = replace(each, node_name=each.node_name or self.placed()[each.uid], started=self.now)
            self.scheduler.pod_bound(running)
            self.processes[each.uid] = Process(running, cores, idle_seconds, seconds, memory_bytes)

    def run(self, seconds):
        for _ in range(seconds):
            self.now += 1
            for name, ledger in self.ledgers.items():
                here = [each for each in self.processes.values() if each.pod.node_name == name]
                self._totals[name] += self.background[name]
                for each in here:
                    cores = each.cores * (self.now - each.pod.started > each.idle_seconds)
                    each.used += cores
                    self._totals[name] += cores
                held = {each.pod.uid: each.memory_bytes for each in here}
                ledger.observe(self._totals[name], {each.pod.uid: each.used for each in here}, held)
            for uid, each in list(self.processes.items()):
                if self.now - each.pod.started >= each.idle_seconds + each.seconds:
                    self.scheduler.pod_gone(uid)
                    del self.processes[uid]
            if self.now % 10 == 0:
                self.submit()

    def split(self, prefix):
        counts = Counter(name for uid, name in self.placed().items() if uid.startswith(prefix))
        return [counts[name] for name in self.background]

    def holding(self, priority=0):
        firm = self.ledger.firm_load(self.agents.live(), self.now, priority)
        return (firm.used * (firm.used > firm.requested + 0.1)).tolist()
