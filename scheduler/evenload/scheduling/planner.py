"""Deciding one bucket: which pods can be placed, a round for each of their pools, and the fit to its budgets."""

import logging
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from evenload import names
from evenload.agent_client.interface import Agents
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Board, Placement, PodToPlace, Standing
from evenload.placement.fitting.choice import Limits
from evenload.placement.fitting.fit import fit
from evenload.placement.fitting.gangs import Gang
from evenload.placement.fitting.outsized import Outsized
from evenload.placement.fitting.pools import Pool, limit_pools
from evenload.placement.pod import Pod
from evenload.scheduling.appraisal import Appraisal
from evenload.scheduling.cluster_api import Decision
from evenload.scheduling.guidance import Guidance
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue.pending import POLL_SECONDS, QueueEntry
from evenload.scheduling.rounds.runner import Agreement, RoundRequest, RoundRunner
from evenload.scheduling.settings import Settings
from evenload.scheduling.sick_nodes import SickNodes
from evenload.scheduling.unplaced import judge_unplaced

log = logging.getLogger(__name__)

Why = tuple[str, str]  # reason and message

_NO_AGENTS = names.WAITING_FOR_AGENTS, "no evenload agent answers on the nodes that this pod may use"


@dataclass(slots=True)
class Planner:
    settings: Settings
    cluster: Cluster
    ledger: ClusterLedger
    agents: Agents
    coordinator: RoundRunner
    is_current: Callable[[Pod], bool]
    hold: Callable[[Pod, str, str], None]
    clock: Callable[[], float]
    hold_for_load: Callable[[Pod, str, str], None] | None = None  # whatever its reason says. Without it, `hold`
    sick_nodes: SickNodes = field(default_factory=SickNodes)
    gangs: Callable[[Iterable[PodToPlace]], list[Gang]] = lambda _: []
    guidance: Guidance = field(default_factory=Guidance)
    _outsized: Outsized = field(default_factory=Outsized)

    async def decide(self, entries: Sequence[QueueEntry]) -> list[tuple[Placement, Decision]]:
        """The placements, in an order in which each is legal, already in the cluster.

        The other pods are held, but for those of gangs, which are left to the caller.
        """
        self.ledger.update_mean_clock(self.agents.live())
        entries, doubtful = self._screen(entries)
        counted = tasks = self.appraise(entries)
        if doubtful or self.gangs(tasks):
            # Some are likely to stay pending. A trial keeps their demand out of the level.
            await self.coordinator.refresh(unless_within=POLL_SECONDS)
            tasks = self._current(tasks)
            trial = self._fit(tasks)
            counted = list(trial.placements)
            if not counted:
                self._hold_unplaced(tasks)
            trial.clear()
        if not counted:
            return []
        for last_try in (False, True):
            agreements = await self._agree(tasks, counted)
            tasks = self._current(tasks)
            for task in tasks:
                if task.pod.uid not in agreements:
                    self.hold(task.pod, *_NO_AGENTS)
            tasks = [task for task in tasks if task.pod.uid in agreements]
            board = self._fit(tasks, agreements.values())
            slack = self.settings.epsilon * min((made.capacity for made in agreements.values()), default=0.0)
            if last_try or not tasks or abs(_demand(counted) - _demand(board.placements)) <= slack:
                break
            # The level counted work that was not placed, so agree again on the work that was.
            counted = list(board.placements)
            board.clear()
        self._hold_unplaced([task for task in tasks if task not in board.placements])
        self._outsized.note(board.placements, self.clock())
        return [
            (at, agreements[task.pod.uid].decision(at.node, board.run_seconds(at)))
            for task, at in board.placements.items()
        ]

    def appraise(self, entries: Iterable[QueueEntry]) -> list[PodToPlace]:
        entries = list(entries)
        tasks = Appraisal(self.settings, self.ledger, self.sick_nodes).in_order(entries, self.clock())
        if steering := self.guidance.steering:
            tasks = [
                replace(task, steer=steering[task.pod.uid]) if task.pod.uid in steering else task for task in tasks
            ]
        # Load must not waste what was done for a pod: the deaths of its victims, or the binding of its peers.
        promised = self.cluster.promised_node
        owed = {entry.pod.uid for entry in entries if entry.finishes_group or promised(entry.pod.uid)}
        return [
            replace(task, forced=True, promised=promised(task.pod.uid)) if task.pod.uid in owed else task
            for task in tasks
        ]

    def standing(self, level: float = 0.0) -> Standing:
        live, now, sick = self.agents.live(), self.clock(), None
        if self.sick_nodes.until:
            sick = np.array([node is not None and node.name in self.sick_nodes.until for node in self.cluster.nodes])
        firm_load = partial(self.ledger.firm_load, live, now)
        spare = self.guidance.spare_nodes(self.cluster)
        return replace(self.ledger.standing(live, now, level), sick=sick, firm_load=firm_load, spare=spare)

    def limits(self) -> Limits:
        settings = self.settings
        return Limits(settings.max_utilization, settings.tolerance, settings.comfort, settings.goal)

    def _screen(self, entries: Sequence[QueueEntry]) -> tuple[list[QueueEntry], bool]:
        """Hold the pods that can go nowhere. Returns the rest, and whether some of them may still not be placed."""
        verdicts: dict[Hashable, Why | None] = {}
        kept, doubtful, promises = [], False, self.cluster.promises
        for entry in entries:
            pod = entry.pod
            kind = pod.uid if pod.uid in promises else pod.shape
            if kind not in verdicts:
                try:
                    verdicts[kind] = rules.refusal(pod, self.cluster)
                    if verdicts[kind] is None and not rules.feasible(pod, self.cluster).any():
                        if len(entries) > 1 and rules.order_selectors(pod) and rules.eligible(pod, self.cluster).any():
                            doubtful = True  # it may be able to follow another pod of this bucket
                        else:
                            verdicts[kind] = names.UNSCHEDULABLE, rules.summary(pod, self.cluster)
                except Exception as error:
                    log.exception("pod %s/%s cannot be judged", pod.namespace, pod.name)
                    verdicts[kind] = names.SCHEDULER_ERROR, f"the pod cannot be judged: {error!r}"
            if why := verdicts[kind]:
                self.hold(pod, *why)
            else:
                kept.append(entry)
                doubtful |= entry.held_since is not None
        return kept, doubtful

    def _current(self, tasks: Iterable[PodToPlace]) -> list[PodToPlace]:
        return [task for task in tasks if self.is_current(task.pod)]

    async def _agree(self, tasks: Sequence[PodToPlace], counted: Sequence[PodToPlace]) -> dict[str, Agreement]:
        """Each pod's agreement, by uid."""
        demands = {task.pod.uid: task.demand for task in counted}
        pools = self._pools(tasks)
        parts = [[demands[uid] for uid in pool.uids if uid in demands] for pool in pools]
        made = [self.coordinator.reusable(pool, sum(demands.values())) for pool in pools]
        if not all(made):
            made = await self.coordinator.agree(
                [
                    RoundRequest.of(self.cluster, pool, len(part), sum(part))
                    for pool, part in zip(pools, parts, strict=True)
                ]
            )
        return {uid: agreement for pool, agreement in zip(pools, made, strict=True) if agreement for uid in pool.uids}

    def _pools(self, tasks: Sequence[PodToPlace]) -> list[Pool]:
        pools: dict[bytes, Pool] = {}
        by_shape: dict[Hashable, Pool] = {}
        for task in tasks:
            pod = task.pod
            kind = pod.shape, task.promised
            if kind not in by_shape:
                eligible, feasible = rules.eligible(pod, self.cluster), rules.feasible(pod, self.cluster)
                # Where spread or affinity lets a pod go depends on the pods placed before it.
                reachable = eligible if rules.order_selectors(pod) or not feasible.any() else feasible
                reachable = self.guidance.in_use(self.cluster, reachable)
                pool = by_shape[kind] = pools.setdefault(eligible.tobytes(), Pool(eligible, reachable))
                pool.open = pool.open | reachable
            by_shape[kind].uids.append(pod.uid)
        return limit_pools(list(pools.values()))

    def _fit(self, tasks: Sequence[PodToPlace], agreements: Iterable[Agreement] = ()) -> Board:
        level = max((made.level for made in agreements if made.decided_by == names.CONSENSUS), default=0.0)
        standing, limits = self.standing(level), self.limits()
        expected = self._outsized.expected(self.cluster, standing, self.clock())
        return fit(self.cluster, standing, tasks, limits, expected, self.gangs(tasks))

    def _hold_unplaced(self, tasks: Sequence[PodToPlace]) -> None:
        in_gangs = {task for gang in self.gangs(tasks) for task in gang.tasks}
        pods = (task.pod for task in tasks if task not in in_gangs)
        for verdict in judge_unplaced(pods, self.cluster, self.settings.max_utilization):
            hold = (self.hold_for_load if verdict.held_by_load else None) or self.hold
            hold(verdict.pod, verdict.reason, verdict.message)


def _demand(tasks: Iterable[PodToPlace]) -> float:
    return sum(task.demand for task in tasks)
