"""Deciding one bucket: which pods can be placed, a round for each of their pools, and the fit to its budgets."""

import asyncio
import logging
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Sized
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
from evenload.placement.fitting.pools import Pool, limit_pools
from evenload.placement.kinds import Kinds
from evenload.placement.pod import Pod
from evenload.scheduling.appraisal import Appraisal
from evenload.scheduling.cluster_api import Decision
from evenload.scheduling.guidance import Guidance
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue.entry import Rest
from evenload.scheduling.queue.pending import POLL_SECONDS, QueueEntry
from evenload.scheduling.rounds.runner import Agreement, RoundRequest, RoundRunner
from evenload.scheduling.settings import Settings
from evenload.scheduling.sick_nodes import SickNodes
from evenload.scheduling.unplaced import judge_unplaced

log = logging.getLogger(__name__)

Why = tuple[str, str]  # reason and message

_MANY = 1000  # pods: each step of deciding so many takes tens of milliseconds
_VERDICTS_AT_ONCE = 200  # on unlike pods, before the loop gets a turn. They do not outlast it
_READ_AHEAD_LASTS = 3 * POLL_SECONDS  # until the next has ended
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
    give_way: Callable[[list[Pod]], None] = lambda _: None  # as `PendingPods.give_way`
    _read_ahead_at: float = -math.inf

    async def decide(self, entries: Sequence[QueueEntry]) -> list[tuple[Placement, Decision]]:
        """The placements, in an order in which each is legal, already in the cluster.

        The other pods are held, but for those of gangs, which are left to the caller.
        """
        self.ledger.update_mean_clock(self.agents.live())
        entries, doubtful = await self._screen(entries)
        rests = {entry.pod.uid: entry.rest for entry in entries if entry.rest}
        waited = {entry.pod.uid for entry in entries if entry.why}
        counted = tasks = self.appraise(entries)
        await take_turns(tasks)
        if doubtful or self.gangs(tasks):
            # Some are likely to stay pending. A trial keeps their demand out of the level.
            if self.clock() - self._read_ahead_at > _READ_AHEAD_LASTS:
                await self.coordinator.refresh(unless_within=POLL_SECONDS)
            tasks, trial = self._fit_in_turn(self._current(tasks), rests)
            counted = list(trial.placements)
            trial.clear()
            await take_turns(tasks)
            if not counted:
                self._hold_unplaced(self._current(tasks), rests)
        if not counted:
            return []
        for last_try in (False, True):
            agreements = await self._agree(tasks, counted, waited)
            tasks = self._current(tasks)
            for task in tasks:
                if task.pod.uid not in agreements:
                    self.hold(task.pod, *_NO_AGENTS)
            tasks = [task for task in tasks if task.pod.uid in agreements]
            tasks, board = self._fit_in_turn(tasks, rests, agreements.values())
            slack = self.settings.epsilon * min((made.capacity for made in agreements.values()), default=0.0)
            if last_try or not tasks or abs(_demand(counted) - _demand(board.placements)) <= slack:
                break
            # The level counted work that was not placed, so agree again on the work that was.
            counted = list(board.placements)
            board.clear()
        if not board.placements:  # or else the cluster must not change before they are submitted
            await take_turns(tasks)
        self._hold_unplaced([task for task in self._current(tasks) if task not in board.placements], rests)
        return [
            (at, agreements[task.pod.uid].decision(at.node, board.run_seconds(at)))
            for task, at in board.placements.items()
        ]

    async def read_ahead(self) -> bool:
        """Read the nodes if that is due. While this is called often, no decision waits for readings."""
        if self.clock() - self._read_ahead_at < POLL_SECONDS:
            return False
        await self.coordinator.refresh(unless_within=POLL_SECONDS / 2)
        self._read_ahead_at = self.clock()
        return True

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

    async def _screen(self, entries: Sequence[QueueEntry]) -> tuple[list[QueueEntry], bool]:
        """Hold the pods that can go nowhere. Returns the rest, and whether some of them may still not be placed."""
        verdicts: dict[Hashable, Why | None] = {}
        kept, doubtful, promises = [], False, self.cluster.promises
        kinds = Kinds((entry.pod for entry in entries), self.cluster, rules_only=True)
        for entry, pod in [(entry, entry.pod) for entry in entries]:
            if len(verdicts) == _VERDICTS_AT_ONCE:
                await asyncio.sleep(0)
                verdicts, kinds = {}, Kinds((each.pod for each in entries), self.cluster, rules_only=True)
            if not self.is_current(pod):
                continue
            kind = pod.uid if pod.uid in promises else kinds.of(pod)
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
                kept.append((entry, pod))
                doubtful |= entry.held_since is not None
        return [entry for entry, pod in kept if self.is_current(pod)], doubtful

    def _current(self, tasks: Iterable[PodToPlace]) -> list[PodToPlace]:
        return [task for task in tasks if self.is_current(task.pod)]

    async def _agree(
        self, tasks: Sequence[PodToPlace], counted: Sequence[PodToPlace], waited: set[str]
    ) -> dict[str, Agreement]:
        """Each pod's agreement, by uid."""
        demands = {task.pod.uid: task.demand for task in counted}
        pools = self.pools(tasks)
        parts = [[demands[uid] for uid in pool.uids if uid in demands] for pool in pools]
        settled = self._without_choice([task for task in tasks if task.promised or task.pod.uid in waited])
        open_work = _demand(task for task in counted if task not in settled)
        made = [self.coordinator.reusable(pool, open_work) for pool in pools]
        if not all(made):
            made = await self.coordinator.agree(
                [
                    RoundRequest.of(self.cluster, pool, len(part), sum(part))
                    for pool, part in zip(pools, parts, strict=True)
                ]
            )
        return {uid: agreement for pool, agreement in zip(pools, made, strict=True) if agreement for uid in pool.uids}

    def _without_choice(self, tasks: Sequence[PodToPlace]) -> set[PodToPlace]:
        """The pods whose kind takes every place that it has. No round can change which nodes get them."""
        kinds = Kinds((task.pod for task in tasks), self.cluster, rules_only=True)
        alike: dict[Hashable, list[PodToPlace]] = {}
        for task in tasks:
            alike.setdefault((kinds.of(task.pod), task.promised), []).append(task)

        def has_choice(equals: list[PodToPlace]) -> bool:
            if equals[0].promised:
                return int(rules.feasible(equals[0].pod, self.cluster).sum()) != 1
            return not 0 < rules.copies(equals[0].pod, self.cluster).sum() <= len(equals)

        return {task for equals in alike.values() if not has_choice(equals) for task in equals}

    def pools(self, tasks: Sequence[PodToPlace]) -> list[Pool]:
        pools: dict[bytes, Pool] = {}
        by_kind: dict[Hashable, Pool] = {}
        kinds = Kinds((task.pod for task in tasks), self.cluster, rules_only=True)
        for task in tasks:
            pod = task.pod
            kind = kinds.of(pod), task.promised
            if kind not in by_kind:
                eligible, feasible = rules.eligible(pod, self.cluster), rules.feasible(pod, self.cluster)
                # Where spread or affinity lets a pod go depends on the pods placed before it.
                reachable = eligible if rules.order_selectors(pod) or not feasible.any() else feasible
                reachable = self.guidance.in_use(self.cluster, reachable)
                pool = by_kind[kind] = pools.setdefault(eligible.tobytes(), Pool(eligible, reachable))
                pool.open = pool.open | reachable
            by_kind[kind].uids.append(pod.uid)
        return limit_pools(list(pools.values()))

    def _fit_in_turn(
        self, tasks: list[PodToPlace], rests: Mapping[str, Rest], agreements: Iterable[Agreement] = ()
    ) -> tuple[list[PodToPlace], Board]:
        """Returns the tasks that stay in this decision, with their fit.

        If a pod that stands for the rest of its line finds a place, those may too, and they go before any later task.
        """
        level = max((made.level for made in agreements if made.decided_by == names.CONSENSUS), default=0.0)
        board = self._fit(tasks, level)
        lasts = (index for index, task in enumerate(tasks) if task.pod.uid in rests and task in board.placements)
        cut = next(lasts, len(tasks)) + 1 if rests else len(tasks)
        late = set(tasks[cut:]) - self._needed_by(tasks[:cut], tasks[cut:])
        if late.isdisjoint(board.placements):
            return tasks, board
        board.clear()
        self.give_way([task.pod for task in tasks if task in late])
        tasks = [task for task in tasks if task not in late]
        return tasks, self._fit(tasks, level)

    def _needed_by(self, early: Sequence[PodToPlace], late: Sequence[PodToPlace]) -> set[PodToPlace]:
        """The late tasks that early ones may have to follow, and every late one whose group has a task that stays."""
        if not late:
            return set()
        selectors = {selector for task in early for selector in rules.order_selectors(task.pod)}
        staying = {task for task in late if any(each.matches(task.pod, self.cluster) for each in selectors)}
        staying.update(early)
        for gang in self.gangs([*early, *late]):
            if not staying.isdisjoint(gang.tasks):
                staying.update(gang.tasks)
        return staying

    def _fit(self, tasks: Sequence[PodToPlace], level: float) -> Board:
        standing, limits = self.standing(level), self.limits()
        return fit(self.cluster, standing, tasks, limits, (), self.gangs(tasks))

    def _hold_unplaced(self, tasks: Sequence[PodToPlace], rests: Mapping[str, Rest]) -> None:
        in_gangs = {task for gang in self.gangs(tasks) for task in gang.tasks}
        pods = (task.pod for task in tasks if task not in in_gangs)
        for verdict in judge_unplaced(pods, self.cluster, self.settings.max_utilization, rests):
            hold = (self.hold_for_load if verdict.held_by_load else None) or self.hold
            hold(verdict.pod, verdict.reason, verdict.message)


async def take_turns(pods: Sized) -> None:
    """Between the steps of a large decision, let the loop do its other work."""
    if len(pods) >= _MANY:
        await asyncio.sleep(0)


def _demand(tasks: Iterable[PodToPlace]) -> float:
    return sum(task.demand for task in tasks)
