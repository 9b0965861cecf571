"""Where the scheduler would put each pod of a snapshot if it came alone, and why. Internal."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from evenload.cli.company import Company
from evenload.cli.dry_run import look_ahead
from evenload.cli.finish import Finish
from evenload.manifests.snapshot import Snapshot
from evenload.placement import rules
from evenload.placement.fitting.account import Account, account
from evenload.placement.fitting.board import Board, PodToPlace, Standing
from evenload.placement.fitting.terms.term import Case
from evenload.placement.pod import Pod
from evenload.scheduling.settings import Settings


@dataclass(frozen=True, slots=True)
class Choice:
    account: Account
    assumed: str  # of the pod's work
    measured_nodes: int  # the load of the others is what their pods request or declare
    finish: Finish  # on its own node, if it has one


class Chooser:
    def __init__(self, snapshot: Snapshot, settings: Settings, pods: Sequence[Pod], spare: Sequence[str] = ()) -> None:
        self._now = time.time()
        self._scheduler, self._standing, self._limits, tasks = look_ahead(snapshot, settings, pods, self._now, spare)
        self._tasks = {task.pod.uid: task for task in tasks}
        self._measured_nodes = len(snapshot.used_cores.keys() & snapshot.nodes.keys())
        self.cluster = self._scheduler.cluster
        self.company = Company(self._scheduler, snapshot)

    def choice(self, pod: Pod) -> Choice | None:
        """None for a pod that has ended or fits nowhere."""
        cluster, feasible = self.cluster, rules.feasible(pod, self.cluster)
        if pod.ended or not feasible.any():
            return None
        task, home = self._tasks[pod.uid], cluster.slot.get(pod.node_name or "")
        standing = self._standing if home is None else _without(self._standing, task, home)
        board = Board(cluster, standing, self._limits.comfort, self._limits.goal)
        with cluster.without(pod):
            case = Case(board, task, self._limits.tolerance)
            found = account(case, feasible, home)
        seconds, on_each = None, board.seconds_to_finish(task, case.heat)
        if on_each is not None:
            running = max(self._now - pod.started, 0.0) if pod.started else 0.0
            seconds = max(float(on_each[cluster.slot[found.node] if home is None else home]) - running, 0.0)
        assumed = self._scheduler.view.ledger.expectation(pod).why
        return Choice(found, assumed, self._measured_nodes, Finish.of(pod, seconds, self._now))


def _without(standing: Standing, task: PodToPlace, slot: int) -> Standing:
    """A bound pod is taken to use what is expected of it, since only its node's total is known."""
    utilization, pods = standing.utilization.copy(), standing.pods.copy()
    utilization[slot] = max(utilization[slot] - task.demand / standing.capacity[slot], 0)
    pods[slot] -= 1
    memory = None if standing.memory_used is None else standing.memory_used.copy()
    if memory is not None:
        memory[slot] -= min(task.pod.shape.demand.request("memory"), memory[slot])
    return replace(standing, utilization=utilization, pods=pods, memory_used=memory)
