"""What may happen to the cluster between any two steps of the scheduler."""

import asyncio
import itertools
from collections import Counter
from dataclasses import dataclass, fields, replace

from evenload.placement.pod import parse_pod
from tests.simulator import objects
from tests.simulator.checker import BreachError
from tests.simulator.objects import OURS, THEIRS, SimNode, SimPod

_APPS = ("red", "green", "blue")
_LONGEST_REST = 3600  # of a node that fails its pods
FEATURES = ("start times", "label changes", "namespaces", "preemption", "groups", "moves")


@dataclass(frozen=True)
class Faults:
    """Each is a probability."""

    lag: float = 0.0  # that a watch stops where it is, at each step
    kopf_misses: float = 0.0
    slow_writes: float = 0.0
    failed_writes: float = 0.0
    slow_rounds: float = 0.0
    failed_rounds: float = 0.0
    own_errors: float = 0.0

    @classmethod
    def draw(cls, dice):
        return cls(*(dice.choice([0.0, 0.05, 0.4]) for _ in fields(cls)))


class Events:
    def __init__(self, server, meters, dice, serving, features, sick_nodes):
        self._features = features
        self._sick_nodes = sick_nodes
        self._is_large = len(meters) > 5
        self._most_pods = 400 if self._is_large else 24  # at once
        self.created = 0  # pods of ours
        self._serving = serving
        self.counts = Counter()
        self._server = server
        self._meters = meters
        self._dice = dice
        self._numbers = itertools.count()
        self._members_to_come = []
        self._priorities = dice.choice([(0, 0, 0, 10), (0, 0, 5, 10, 20)])
        usual = {
            self.create: 8,
            self.create_group: "groups" in features,
            self.create_rivals: 0.5 * ("preemption" in features),
            self.add_member: 2,
            self.end: 5,
            self.edit: 3 * ("label changes" in features),
            self.label_node: "label changes" in features,
            self.start: 3 * ("start times" in features),
            self.sicken: 0.2 * ("start times" in features),
            self.hang_the_watch: 0.1 * bool(server.faults.lag),
            self.delete: 1,
            self.recreate: 1,
            self.create_theirs: 1,
            self.nominate: 1,
            self.bind_elsewhere: 2,
            self.change_node: 1,
            self.change_load: 1,
        }
        if serving:
            usual |= {self.create: 3, self.end: 1, self.change_load: 8}
            usual |= {self.create_group: usual[self.create_group] / 5, self.edit: usual[self.edit] / 3}
        self._kinds = list(usual)
        self._weights = [weight * dice.choice([0.3, 1, 3]) for weight in usual.values()]

    def happen(self):
        (kind,) = self._dice.choices(self._kinds, self._weights)
        self.counts[kind.__name__] += bool(kind())

    def create(self):
        dice, number = self._dice, next(self._numbers)
        pod = SimPod(
            uid=f"uid-{number}",
            name=f"pod-{number}",
            millicores=dice.choice([100, 250, 500, 1000, 1000, 3000]),
            app=dice.choice(_APPS),
            priority=dice.choice(self._priorities),
            never_preempts=bool(self._seldom([True])),
            owner=dice.choice(["", "Job", "Job", "ReplicaSet"]),
            avoids=self._seldom(_APPS),
            follows=self._seldom(_APPS),
            only_on=self._seldom(list(self._meters)),
            gated=bool(self._seldom([True])),
            claim=self._seldom([f"claim-{number}"]),
        )
        if not pod.claim:
            pod = replace(pod, namespace=self._namespace())
        if dice.random() < 0.3:
            pod = replace(pod, annotations=(("evenload.io/cpu-seconds", dice.choice(["5", "60", "600"])),))
        if dice.random() < (0.4 if pod.annotations else 0.08):
            pod = replace(pod, annotations=(*pod.annotations, ("evenload.io/deadline", dice.choice(["5s", "2m"]))))
        if self._serving and dice.random() < 0.7:
            pod = replace(pod, owner="ReplicaSet", millicores=dice.choice([250, 500]), annotations=())
        if pod.owner == "ReplicaSet":
            pod = replace(pod, owner_name=f"replicas-{number}")
        copies = 1 if pod.claim else dice.choice([1, 2, 4] if self._serving else [1, 1, 1, 3, 8])
        if self._is_large and not pod.claim and dice.random() < 0.05:
            pod, copies = replace(pod, millicores=3000), 200
        for copy in range(copies):
            self._add(replace(pod, uid=f"{pod.uid}-{copy}", name=f"{pod.name}-{copy}"))
        return True

    def create_rivals(self):
        """Two jobs that may preempt, of which the younger has a deadline."""
        name, work = f"rival-{next(self._numbers)}", ("evenload.io/cpu-seconds", "5")
        for uid, annotations in ((name, (work,)), (f"{name}-pressed", (work, ("evenload.io/deadline", "2m")))):
            self._add(SimPod(uid, uid, 2000, priority=30, owner="Job", annotations=annotations))
        return True

    def create_group(self):
        """Its pods differ in size and pool. Some come at once, and the others later."""
        dice, name = self._dice, f"group-{next(self._numbers)}"
        size = dice.choice([2] if self._is_large else [2, 2, 3, 5])
        shared = {"priority": dice.choice(self._priorities), "owner": dice.choice(["", "Job"]), "group": name}
        for index in range(size + dice.choice([0, 0, 0, 1])):
            member = f"{name}-{index}"
            pod = SimPod(member, member, dice.choice([250, 1000, 1000, 2000]), dice.choice(_APPS), **shared)
            odd = {"only_on": self._seldom(list(self._meters)), "claim": self._seldom([member])}
            self._members_to_come.append(replace(pod, group_size=size, avoids=self._seldom(_APPS), **odd))
        while dice.random() < 0.8 and self.add_member():
            pass
        return True

    def add_member(self):
        if self._members_to_come:
            self._add(self._members_to_come.pop(0))
            return True
        return False

    def create_theirs(self):
        name, only_on = f"theirs-{next(self._numbers)}", self._dice.choice(["", *self._meters])
        owner = self._dice.choice(["", "DaemonSet"]) if only_on else ""
        millicores = self._dice.choice([20, 1000, 3000])
        self._add(
            SimPod(
                name,
                name,
                millicores,
                self._dice.choice(_APPS),
                THEIRS,
                owner=owner,
                only_on=only_on,
                namespace=self._namespace(),
            )
        )
        return True

    def end(self):
        pod = self._some(lambda pod: pod.node)
        if pod and pod.started:
            marked_until = self._sick_nodes.until.get(pod.node, 0.0)
            self._sick_nodes.ran(parse_pod(pod.manifest()), _now())
            if pod.started < marked_until - _LONGEST_REST and pod.node not in self._sick_nodes.until:
                raise BreachError(f"{pod.uid} has cleared {pod.node}, and began before that was marked")
        return self._remove(pod)

    def start(self):
        pod = self._some(lambda pod: pod.node and not pod.started)
        return self._change(pod, started=int(_now() - self._dice.choice([0, 10, 14 * 3600])))

    def sicken(self):
        """Three pods of a workload fail on a node, and a fourth runs elsewhere."""
        name, node = f"failing-{next(self._numbers)}", self._dice.choice(list(self._meters))
        pod = SimPod(name, name, 1, owner="Job", owner_name=name, node=node, started=int(_now()))
        for number in range(3):
            self._sick_nodes.failed(parse_pod(replace(pod, uid=f"{name}-{number}").manifest()), _now())
        self._sick_nodes.ran(parse_pod(replace(pod, node="elsewhere").manifest()), _now())
        return True

    def hang_the_watch(self):
        self._server.hangs_until = _now() + 15
        return True

    def label_node(self):
        if nodes := list(self._server.nodes.values()):
            self._server.put_node(replace(self._dice.choice(nodes), shade=self._dice.choice(_APPS)))
        return bool(nodes)

    def delete(self):
        return self._remove(self._some(lambda pod: not pod.node))

    def recreate(self):
        pod = self._some(lambda pod: pod.scheduler == OURS and not pod.claim)
        if self._remove(pod):
            self._add(
                replace(
                    pod,
                    uid=f"uid-{next(self._numbers)}",
                    node="",
                    nominated="",
                    deleting=False,
                    preemptions=0,
                    started=0,
                )
            )
        return pod

    def edit(self):
        pod = self._some(lambda pod: not pod.node) if self._dice.random() < 0.8 else self._some(lambda pod: pod.node)
        return self._change(pod, app=self._dice.choice(_APPS), gated=False)

    def nominate(self):
        pod = self._some(lambda pod: pod.scheduler == THEIRS and not pod.node)
        return self._change(pod, nominated=self._dice.choice(["", *self._meters]))

    def bind_elsewhere(self):
        """Mostly another scheduler's own pod, but anyone with the right can bind ours."""
        scheduler = THEIRS if self._dice.random() < 0.8 else OURS
        pod = self._some(lambda pod: pod.scheduler == scheduler and not pod.node)
        return self._change(pod, node=self._dice.choice(list(self._meters)), nominated="", gated=False)

    def change_node(self):
        dice, name = self._dice, self._dice.choice(list(self._meters))
        if name in self._server.nodes and dice.random() < 0.15:
            self._server.delete_node(name)
        else:
            millicores = dice.choice([2000, 4000, 4000, 8000])
            self._server.put_node(SimNode(name, millicores, dice.random() < 0.15, dice.random() < 0.1))
        return True

    def change_load(self):
        self._meters[self._dice.choice(list(self._meters))].used_cores = self._dice.choice([0, 0, 1, 3.5])
        return True

    def _add(self, pod):
        while len(self._server.pods) >= self._most_pods:
            self._remove(self._some(lambda pod: pod.node) or self._some(lambda pod: True))
        if pod.claim:
            self._server.put_object(objects.claim(pod.claim))
        self._server.put_pod(pod)
        self.created += pod.scheduler == OURS

    def _remove(self, pod):
        if pod:
            self._server.delete_pod(pod.uid)
        return pod

    def _change(self, pod, **changes):
        if pod:
            self._server.put_pod(replace(pod, **changes))
        return pod

    def _some(self, wanted):
        pods = list(filter(wanted, self._server.pods.values()))
        return self._dice.choice(pods) if pods else None

    def _namespace(self):
        return (
            self._dice.choice(["default", "default", "north", "south"]) if "namespaces" in self._features else "default"
        )

    def _seldom(self, values):
        return self._dice.choice(values) if self._dice.random() < 0.08 else ""


def _now():
    return asyncio.get_running_loop().time()
