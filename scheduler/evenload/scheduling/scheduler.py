"""The scheduler: it hears of the cluster through `pod_*`, `node_*` and `object_*`, and acts through `ClusterApi`.

Everything runs on one event loop. A standby is told of the cluster too, and only leaves out `run`.
"""

import asyncio
import itertools
import logging
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from evenload.agent_client.interface import Agents
from evenload.load.expectation import Expectation
from evenload.load.work import Usage
from evenload.placement.cluster import BUDGET_KIND, GROUP_KINDS, Cluster
from evenload.placement.fitting.board import PodToPlace, Standing
from evenload.placement.fitting.choice import Limits
from evenload.placement.node import Node
from evenload.placement.pod import Pod
from evenload.placement.spec.membership import GroupKey
from evenload.placement.volumes.objects import object_key
from evenload.scheduling.binding.binder import Binder
from evenload.scheduling.cluster_api import ClusterApi, Evicts
from evenload.scheduling.deadlines import Deadlines
from evenload.scheduling.decider import Decider
from evenload.scheduling.groups.gangs import Gangs
from evenload.scheduling.groups.holds import Holds
from evenload.scheduling.groups.roster import Roster
from evenload.scheduling.guidance import Guidance
from evenload.scheduling.holding import Holding
from evenload.scheduling.kept_room import KeptRoom, only_node, opens_up
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.ledger.node_account import Charge
from evenload.scheduling.no_room import NoRoom
from evenload.scheduling.nominations import Nominations
from evenload.scheduling.overview import node_status, pending_by_reason
from evenload.scheduling.planner import Planner
from evenload.scheduling.preemption.preemptor import Preemptor
from evenload.scheduling.preemption.removals import Removals
from evenload.scheduling.queue.pending import PendingPods, QueueEntry
from evenload.scheduling.queue.prospects import Prospects
from evenload.scheduling.queue.states import WAITING, State
from evenload.scheduling.rebalance.levels import Levels
from evenload.scheduling.rebalance.rebalancer import Rebalancer
from evenload.scheduling.reports import Observer, Status
from evenload.scheduling.rounds.runner import RoundRunner
from evenload.scheduling.settings import Settings
from evenload.scheduling.sick_nodes import SickNodes
from evenload.scheduling.starts import Starts

log = logging.getLogger(__name__)

_HOUSEKEEPING_SECONDS = 0.5
_TICKS_PER_SWEEP = 120  # parked pods are tried once a minute regardless, so that no missed wake-up lasts
_MAX_ENDED = 4096
_MOST_RETOLD = 500  # in a tick. It is more than the API server takes


class Scheduler:
    def __init__(
        self,
        settings: Settings,
        api: ClusterApi,
        agents: Agents,
        observer: Observer | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.cluster = cluster = Cluster()
        self._settings = settings
        self._api = api
        self._agents = agents
        self._observer = observer = observer or Observer()
        self._clock = clock
        self._news = asyncio.Event()
        self._ledger = ledger = ClusterLedger(cluster, settings.horizon, settings.scheduler_name, settings.fit)
        self.estimates = ledger.estimates
        prospects = Prospects(cluster, ledger.expectation, ledger.demand, preempts=settings.preemption != "none")
        self._pending = pending = PendingPods(settings, prospects)
        self._coordinator = RoundRunner(settings, cluster, ledger, agents, observer, self._pod_measured, clock)
        self.sick_nodes = SickNodes()
        self._starts = Starts(self.sick_nodes)
        self._deadlines = Deadlines(api, observer)
        self._nominations = nominations = Nominations(cluster, self._wake_parked, adopts=settings.preemption != "none")
        self._holding = holding = Holding(pending, nominations, api, self._news.set, clock)
        hold = holding.hold
        self.roster = roster = Roster(cluster, pending)
        self._gangs = gangs = Gangs(cluster, pending, roster, nominations, hold, api.warn, clock)
        self._binder = Binder(
            cluster, ledger, pending, api, observer, settings.bind_concurrency, hold, self._news.set, clock
        )
        self._binder.quorum = gangs.quorum
        self._removals = Removals(cluster, api, observer, clock, allowed=settings.preemption != "none")
        self.preemptor = preemptor = Preemptor(
            settings, cluster, ledger, pending, roster, nominations, self._removals,
            recall=self._binder.withdraw, hold=hold, wake=self._wake_parked, clock=clock,
        )  # fmt: skip
        self._holds = Holds(cluster, roster, nominations, settings.max_wait)
        no_room = NoRoom(cluster, pending, nominations, gangs, self._holds, preemptor, holding, clock)
        guidance = Guidance()
        self._planner = Planner(
            settings,
            cluster,
            ledger,
            agents,
            self._coordinator,
            pending.is_taken,
            no_room.hold,
            clock,
            hold_for_load=partial(no_room.hold, by_load=True),
            sick_nodes=self.sick_nodes,
            gangs=gangs.among,
            guidance=guidance,
            give_way=lambda pods: pending.give_way(pods, clock()),
        )
        self._decider = Decider(
            cluster, pending, self._planner, gangs, no_room, self._binder, holding, self._deadlines, api, clock
        )
        self.rebalancer = Rebalancer(
            settings, cluster, ledger, pending, Levels(settings, cluster, ledger, self._coordinator, guidance, clock),
            guidance, self._planner.standing, api if isinstance(api, Evicts) else None, observer, clock,
        )  # fmt: skip
        self._kept_room = KeptRoom(cluster, self._room_changed)
        self._running = False
        self._ended: dict[str, Charge] = {}  # our pods, until their agent says what they used

    def pod_pending(self, pod: Pod) -> None:
        """An unbound pod of ours, new or changed."""
        if pod.deleting or pod.ended:
            self.pod_left(pod.uid)
            return
        now = self._clock()
        charge = self._ledger.charges.get(pod.uid)
        if charge is not None and charge.pod.node_name is not None:  # late news of a pod that is bound
            return
        self.roster.put(pod)
        if self._pending.states.of(pod.uid) is not State.BOUND:
            self._nominations.pod_seen(pod, is_new=pod.uid not in self._pending.entries)
            if not self._pending.put(pod, now):
                return
            entry = self._pending.entries[pod.uid]
            self._pending.set_pinned(entry, only_node(pod, self.cluster) is not None)
            self._deadlines.follow(entry)
            self.rebalancer.pod_pending(pod)
            self._kept_room.pod_appeared(pod, now)
        self._binder.pod_edited(pod)
        self._news.set()

    def pod_left(self, uid: str) -> None:
        """A pod is no longer pending, whatever the cause."""
        self._leave_queue(uid)
        self.roster.remove(uid, unless_bound=True)
        self._binder.withdraw(uid)

    def pod_bound(self, pod: Pod) -> None:
        """Any scheduler's pod that has a node and has not ended."""
        if pod.node_name is None:
            raise ValueError(f"pod {pod.namespace}/{pod.name} is not bound")
        self._leave_queue(pod.uid)
        self._kept_room.drop(pod.uid)
        self.roster.put(pod)
        if pod.deleting:
            self._removals.pod_leaves(pod.uid)
        expected = self._binder.confirm(pod)
        old = self._ledger.charges.get(pod.uid)
        self._ledger.add(pod, pod.node_name)
        if expected and not pod.deleting:
            self._starts.bound(pod, self._clock())
        else:
            self._starts.changed(pod, self._clock())
        if old is not None and _as_rules_see(old.pod) == _as_rules_see(pod):
            return
        self.cluster.add_pod(pod, pod.node_name)
        if not expected:
            self._binder.changed_by_others(pod)
        if expected or old is None:
            self._pending.pod_added()
            self._wake_if_due()
        else:
            self._room_changed(old.pod)

    def pod_nominated(self, pod: Pod) -> None:
        """Another scheduler's unbound pod. Room is kept for it if it is nominated, or can go to only one node."""
        if pod.uid not in self._ledger.charges:
            self._kept_room.put(pod, self._clock())

    def pod_gone(self, uid: str) -> None:
        """A pod has ended or was deleted, or another scheduler's pod no longer needs room kept."""
        self._leave_queue(uid)
        self.roster.remove(uid)
        self._removals.pod_leaves(uid)
        self._starts.gone(uid)
        self._kept_room.drop(uid)
        self._binder.pod_gone(uid)
        charge = self._ledger.remove(uid)
        if charge is None:
            return
        self.cluster.remove_pod(uid)
        self._binder.changed_by_others(charge.pod)
        self._pending.pod_removed()
        self._wake_if_due()
        if charge.pod.scheduler_name != self._settings.scheduler_name:
            return
        if self._running and charge.pod.node_name:
            self._deadlines.ended(charge.pod, self._clock())
        if charge.node in self._agents.live():
            self._ended[uid] = charge
            if len(self._ended) > _MAX_ENDED:
                del self._ended[next(iter(self._ended))]

    def pod_succeeded(self, uid: str, group: GroupKey | None) -> None:
        """A pod of ours that has succeeded counts towards its group until it is deleted, which is told with None."""
        self.roster.put_succeeded(uid, group)

    def node_changed(self, node: Node) -> None:
        old = self.cluster.node(node.name)
        if self.cluster.set_node(node):
            for warning in node.warnings:
                log.warning("node %s: %s", node.name, warning)
            # The nodes that are there before scheduling starts have had their DaemonSets' pods for long.
            if self._running and opens_up(old, node):
                self._kept_room.node_opened(node, self._clock())
            self._node_event(node.name)

    def node_gone(self, name: str) -> None:
        self.cluster.remove_node(name)
        self._ledger.close_if_gone(name)
        self.sick_nodes.forget_node(name)
        self._node_event(name)
        self._binder.check_volumes()

    def object_changed(self, obj: Mapping[str, Any]) -> None:
        """An object of one of `Cluster.KINDS` or `GROUP_KINDS`, or a PodDisruptionBudget."""
        if self.cluster.set_object(obj):
            self._object_event(obj["kind"], *object_key(obj))

    def object_gone(self, kind: str, namespace: str, name: str) -> None:
        self.cluster.remove_object(kind, namespace, name)
        if kind != BUDGET_KIND:
            self._object_event(kind, namespace, name)

    def remember_usage(self, pod: Pod, usage: Usage) -> None:
        """Learn from a pod that finished before this process started."""
        self._ledger.learn(pod, usage)

    async def run(self) -> None:
        """Schedule until cancelled. It may be called again, as after a lease was lost and won back."""
        await self.rebalancer.start_term()
        self._coordinator.start_term()
        self._nominations.start_term()
        self._pending.requeue_all(self._clock())
        for uid in self._nominations.by_uid:
            if self._pending.states.of(uid) in WAITING:
                self._pending.requeue(uid, self._clock())
        self._running = True
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._decider.keep_deciding(self._news))
                tasks.create_task(self._keep_house())
                tasks.create_task(self._keep_time())
                tasks.create_task(self._binder.watch())
                tasks.create_task(self._removals.watch())
                tasks.create_task(self.rebalancer.run())
        finally:
            self._running = False
            self._removals.cancel()
            await self._binder.stop()
            await self._removals.drain()

    async def run_once(self) -> bool:
        """Decide all that is due, or else refresh the readings, and wait for the bindings. True if more is due."""
        self._follow_the_clock()
        if entries := self._pending.take(self._clock(), close_bucket=True):
            await self._decider.decide(entries)
            self._holding.retell(sys.maxsize)
        await self._coordinator.refresh(unless_within=self._settings.refresh if entries else 0.0)
        await self._binder.drain()
        await self._removals.drain()
        return self._pending.has_arrivals()

    def forget_budgets(self) -> None:
        """The next decision has a round of its own, however little that could change."""
        self._coordinator.forget()

    def reasons(self) -> dict[str, tuple[str, str]]:
        """The reason and message of each pending pod that has one, by uid."""
        return {uid: entry.why for uid, entry in self._pending.entries.items() if entry.why}

    def status(self) -> Status:
        ledger, now = self._ledger, self._clock()
        nodes = [node_status(node, ledger, self._agents, now) for node in self.cluster.nodes if node]
        nodes.sort(key=lambda node: node.name)
        pending, cores = pending_by_reason(self._pending.entries.values(), ledger)
        reservations, sick = len(self._binder.reservations), tuple(sorted(self.sick_nodes.until))
        nominated, groups = sum(each.public for each in self._nominations.by_uid.values()), self._gangs.counts()
        last_round, moves = self._coordinator.last_round, self.rebalancer.status()
        return Status(last_round, nodes, pending, reservations, cores, sick, nominated, groups, moves)

    def expectation(self, pod: Pod) -> Expectation:
        return self._ledger.expectation(pod)

    async def outlook(self, pods: Sequence[Pod]) -> tuple[Standing, Limits, list[PodToPlace]]:
        """What a decision on each of these pods would go by now, with fresh readings. Nothing is placed."""
        await self._coordinator.refresh()
        entries = (QueueEntry(pod, self._clock(), 0, None) for pod in pods)
        tasks = [task for entry in entries for task in self._planner.appraise([entry])]
        return self._planner.standing(), self._planner.limits(), tasks

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            await self._coordinator.keep_fresh()
            # Beside the decisions, so that a new pod does not wait for the sake of those that load holds back.
            if self._pending.is_polling(self._clock()) and await self._planner.read_ahead():
                self._pending.poll_now()
                self._news.set()
            await self._binder.sweep()

    async def _keep_time(self) -> None:
        """What falls due by the clock alone. Nothing here waits for an agent or the API server."""
        for tick in itertools.count(1):
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            self._follow_the_clock()
            if tick % _TICKS_PER_SWEEP == 0:
                self._wake_parked()

    def _follow_the_clock(self) -> None:
        now = self._clock()
        self._kept_room.expire(now)
        self._removals.expire(now)
        self._holds.forget_finished()
        self._holding.retell(_MOST_RETOLD)
        self._pending.refile(self.estimates.revision)
        if self._gangs.wake_due(now) or self._pending.has_arrivals():
            self._news.set()
        self._starts.check(now)
        self._deadlines.check_waiting(now, lambda pod: self.expectation(pod).seconds(self._ledger.mean_hz))

    def _leave_queue(self, uid: str) -> None:
        self._pending.drop(uid)
        self._nominations.pod_left(uid)
        self._deadlines.forget(uid)

    def _node_event(self, name: str) -> None:
        self._kept_room.node_changed(name, self._clock())
        self._coordinator.forget()
        self._room_changed(None)

    def _room_changed(self, pod: Pod | None) -> None:
        self._binder.changed_by_others(pod)
        self._wake_parked()

    def _wake_parked(self) -> None:
        self._pending.cluster_changed()
        self._news.set()

    def _wake_if_due(self) -> None:
        if self._pending.has_arrivals():
            self._news.set()

    def _object_event(self, kind: str, namespace: str, name: str) -> None:
        if kind in GROUP_KINDS:
            self.roster.object_changed(GroupKey(kind, namespace, name))
        elif kind == "Namespace":
            self._binder.changed_by_others()
        self._binder.storage_changed()
        self._wake_parked()

    def _pod_measured(self, node: str, usage: Usage) -> None:
        charge = self._ended.get(usage.uid)
        if usage.running or charge is None or charge.node != node:
            return
        del self._ended[usage.uid]
        pod = charge.pod
        declared = pod.work.cycles is not None or pod.work.cpu_seconds is not None
        self._ledger.learn(pod, usage)
        self._api.record_usage(pod, usage)
        self._observer.pod_measured(pod, usage, charge.entry.cycles if declared else None)


def _as_rules_see(pod: Pod) -> object:
    return pod.node_name, pod.shape, pod.deleting
