"""Two schedulers want every bit of room that comes free. Exits 1 if they ever overfill a node between them.

Three full nodes have six pods of each scheduler always waiting. There are no kubelets: a watch adds up the requests.
"""

import argparse
import contextlib
import itertools
import random
import sys
import threading
import time
from collections import Counter
from typing import NamedTuple

from evenload import names
from evenload.placement.pod import parse_pod
from tests.cluster import objects
from tests.cluster.client import STRATEGIC
from tests.cluster.control_plane import ControlPlane
from tests.cluster.deployment import Deployment
from tests.cluster.processes import wait_for

PODS = "/api/v1/namespaces/default/pods"
NODES, MILLICORES, WAITING = ("a", "b", "c"), 4100, 6
SOURCES = ("end", "shrink", "uncordon", "new-node", "preemption")
RIVALS = ("default-scheduler", "second")


class Outcome(NamedTuple):
    holes: int
    filled: int
    by_evenload: int
    overfilled: int


class Race:
    def __init__(self, rival):
        self._rival = rival
        self._dice = random.Random(1)
        self._numbers = itertools.count()
        self._cleanup = contextlib.ExitStack()
        self._pods = {}  # by name, as the watch has shown them
        self._counts = Counter()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            plane = stack.enter_context(ControlPlane())
            evenload = stack.enter_context(Deployment(plane, ["--set=preemption.victims=all"]))
            self._client = plane.client
            self._client.create(
                {
                    "apiVersion": "scheduling.k8s.io/v1",
                    "kind": "PriorityClass",
                    "metadata": {"name": "high"},
                    "value": 9,
                }
            )
            evenload.add_nodes(dict.fromkeys(NODES, 0.0), f"{MILLICORES}m")
            version = self._client.get(PODS)["metadata"]["resourceVersion"]
            threading.Thread(target=self._watch, args=[version], daemon=True).start()
            for node in NODES * 4:
                self._create("evenload", nodeName=node)
            self.operator = evenload.start_operator()
            if self._rival == "default-scheduler":
                plane.start_scheduler()
            else:  # with no agents of its own, it places by the fallback
                flags = f"--name={self._rival}", f"--scheduler-name={self._rival}", "--agent-selector=none=none"
                evenload.start_operator(*flags, user={"token": plane.admin_token}).await_leading()
            self.operator.await_leading(len(NODES))
            self._top_up()
            wait_for(lambda: sum(bool(pod.condition) for pod in self._waiting()) == 2 * WAITING, "both to be at work")
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def play(self, source, holes, pause):
        before = self._counts.copy()
        for _ in range(holes):
            pod = wait_for(self._some_running, "a pod to run")
            getattr(self, f"_{source.replace('-', '_')}")(pod)
            time.sleep(pause / 2)
            self._top_up()
            time.sleep(pause / 2)
        wait_for(lambda: len(self._running()) >= 4 * len(NODES), "the nodes to be full again")
        time.sleep(0.5)  # for a binding that would come second
        counts = self._counts - before
        assert not counts[names.FALLBACK]
        return Outcome(holes, counts["filled"], counts[names.CONSENSUS], counts["overfilled"])

    def our_conditions(self):
        return [pod.condition or ("", "") for pod in self._waiting() if pod.scheduler_name == "evenload"]

    def _end(self, pod):
        self._client.delete(f"{PODS}/{pod.name}")

    def _shrink(self, pod):
        for small in [each for each in self._bound() if each.work.request_cores < 1]:
            self._end(small)
        containers = [{"name": "main", "resources": {"requests": {"cpu": "1m"}}}]
        self._client.patch(f"{PODS}/{pod.name}/resize", {"spec": {"containers": containers}}, STRATEGIC)

    def _uncordon(self, pod):
        path = f"/api/v1/nodes/{pod.node_name}"
        self._client.patch(path, {"spec": {"unschedulable": True}})
        time.sleep(0.1)
        self._end(pod)
        self._client.patch(path, {"spec": {"unschedulable": None}})

    def _new_node(self, pod):
        self._client.delete(f"/api/v1/nodes/{pod.node_name}")
        time.sleep(0.1)
        for each in self._bound():
            if each.node_name == pod.node_name:
                self._end(each)
        self._client.create(objects.node(pod.node_name, f"{MILLICORES}m"))

    def _preemption(self, _):
        filled, name = self._counts["filled"], self._create("evenload", priorityClassName="high")
        wait_for(lambda: self._counts["filled"] > filled, "the victim's room to be taken")
        self._client.delete(f"{PODS}/{name}")

    def _create(self, scheduler, **spec):
        name = f"pod-{next(self._numbers)}"
        self._client.create(objects.pod(name, "1", schedulerName=scheduler, terminationGracePeriodSeconds=0, **spec))
        wait_for(lambda: name in self._pods or spec, "the watch to show a new pod")
        return name

    def _top_up(self):
        waiting = Counter(pod.scheduler_name for pod in self._waiting())
        for scheduler in ("evenload", self._rival):
            for _ in range(WAITING - waiting[scheduler]):
                self._create(scheduler)

    def _waiting(self):
        return [pod for pod in list(self._pods.values()) if not pod.node_name]

    def _bound(self):
        return [pod for pod in list(self._pods.values()) if pod.node_name]

    def _running(self):
        return [pod for pod in self._bound() if pod.work.request_cores == 1]

    def _some_running(self):
        return (running := self._running()) and self._dice.choice(running)

    def _watch(self, version):
        with contextlib.suppress(OSError):
            for event in self._client.watch(PODS, resourceVersion=version):
                pod = parse_pod(event["object"])
                before = self._pods.get(pod.name)
                if event["type"] == "DELETED":
                    del self._pods[pod.name]
                    continue
                self._pods[pod.name] = pod
                if pod.node_name and before and not before.node_name:
                    taken = sum(
                        each.shape.demand.request("cpu") for each in self._bound() if each.node_name == pod.node_name
                    )
                    self._counts.update(filled=1, overfilled=taken > MILLICORES)
                    if pod.scheduler_name == "evenload":
                        self._counts[event["object"]["metadata"]["annotations"][names.DECIDED_BY]] += 1


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.races", description=__doc__)
    parser.add_argument("--rival", choices=RIVALS, default=RIVALS[0], help="kube-scheduler, or a second release")
    parser.add_argument("--holes", type=int, default=1000, help="left by pods that end. Each other source gets a tenth")
    parser.add_argument("--pauses", type=float, nargs="+", default=[0.1, 0.6], help="seconds between two such holes")
    options = parser.parse_args()
    cases = [("end", options.holes, pause) for pause in options.pauses]
    cases += [(source, options.holes // 10, 0.3) for source in SOURCES[1:]]
    overfilled = 0
    with Race(options.rival) as race:
        print(f"{'room from':<12}{'every':>7}{'times':>7}{'bindings':>10}{'by evenload':>13}{'overfilled':>12}")
        for source, holes, pause in cases:
            outcome = race.play(source, holes, pause)
            overfilled += outcome.overfilled
            figures = f"{holes:>7}{outcome.filled:>10}{outcome.by_evenload:>13}{outcome.overfilled:>12}"
            print(f"{source:<12}{pause:>5} s{figures}", flush=True)
    return 1 if overfilled else 0


if __name__ == "__main__":
    sys.exit(main())
