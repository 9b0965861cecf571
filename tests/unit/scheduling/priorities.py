"""A scene in which pods run, preempt and terminate. Nodes have 4 cores unless a test says otherwise."""

from dataclasses import replace

from evenload import names
from evenload.scheduling.cluster_api import RefusedError
from tests.unit.scheduling import scene as base
from tests.unit.scheduling.scene import RecordingApi, node


def pod(name, cpu=1, priority=0, started=None, **fields):
    made = base.pod(name, requests={"cpu": str(cpu)}, priority=priority, **fields)
    return replace(made, tenure=made.tenure._replace(admitted=started))


def members(group, count, size=None, first=0, labels=None, **fields):
    labels = {names.GROUP_NAME: group, names.GROUP_SIZE: str(count if size is None else size), **(labels or {})}
    return [pod(f"{group}-{index}", labels=labels, **fields) for index in range(first, first + count)]


def budget(app, allowed, healthy=10):
    return {
        "kind": "PodDisruptionBudget",
        "metadata": {"name": app},
        "spec": {"selector": {"matchLabels": {"app": app}}},
        "status": {"disruptionsAllowed": allowed, "currentHealthy": healthy},
    }


class PreemptingApi(RecordingApi):
    def __init__(self):
        super().__init__()
        self.nominated, self.victims, self.protected = {}, [], set()
        self.before_deleting = lambda: None

    def nominate(self, pod, node, preemptions):
        self.nominated[pod.name] = node

    async def nomination_written(self, pod):
        self.before_deleting()

    async def preempt(self, victim, preemptor, node, *, dry_run):
        assert self.nominated[preemptor.name] == node
        if victim.name in self.protected:
            raise RefusedError("a webhook protects it")
        if not dry_run:
            self.victims.append(victim.name)


class Scene(base.Scene):
    def __init__(self, running, cores=4, preemption="own", zones=None, **settings):
        """`running` has the pods of each node."""
        nodes = [node(name, cores, {"zone": (zones or {}).get(name, name)}) for name in running]
        super().__init__(nodes, api=PreemptingApi(), preemption=preemption, **settings)
        for name, pods in running.items():
            self.run_on(name, *pods)

    def run_on(self, node_name, *pods):
        for each in pods:
            self.scheduler.pod_bound(replace(each, node_name=node_name))

    def end(self, *names, after=0.0):
        for name in names:
            self.scheduler.pod_gone(name)
        self.submit(after=after)

    def message(self, name):
        return self.scheduler.reasons()[name][1]
