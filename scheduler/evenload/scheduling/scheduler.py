"""The scheduler: it hears of the cluster through `pod_*`, `node_*` and `object_*`, and acts through `ClusterApi`.

Everything runs on one event loop. A standby is told of the cluster too, and only leaves out `run`.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

from evenload import names
from evenload.agent_client.interface import Agents
from evenload.load.work import Usage
from evenload.placement.cluster import Cluster
from evenload.placement.node import Node
from evenload.placement.pod import Pod
from evenload.scheduling.binding.binder import Binder
from evenload.scheduling.cluster_api import ClusterApi
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.ledger.node_account import Charge
from evenload.scheduling.planner import Planner
from evenload.scheduling.queue.pending import PendingPods, QueueEntry
from evenload.scheduling.reports import NodeStatus, Observer, Status
from evenload.scheduling.rounds.runner import RoundRunner
from evenload.scheduling.settings import Settings

log = logging.getLogger(__name__)

_HOUSEKEEPING_SECONDS = 0.5
_MAX_ENDED = 4096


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
        self._ledger = ledger = ClusterLedger(cluster, settings.horizon)
        self._pending = pending = PendingPods(settings)
        self._coordinator = RoundRunner(settings, cluster, ledger, agents, observer, self._pod_measured, clock)
        self._planner = Planner(
            settings, cluster, ledger, agents, self._coordinator, pending.is_taken, self._hold, clock
        )
        self._binder = Binder(
            cluster, ledger, pending, api, observer, settings.bind_concurrency, self._hold, self._news.set, clock
        )
        self._ended: dict[str, Charge] = {}  # our pods, until their agent says what they used

    def pod_pending(self, pod: Pod) -> None:
        """An unbound pod of ours, new or changed."""
        if pod.deleting or pod.ended:
            self.pod_left(pod.uid)
            return
        already_bound = pod.uid in self._ledger.charges and pod.uid not in self._pending.entries
        if not already_bound and self._pending.put(pod, self._clock()):
            self._binder.withdraw(pod.uid)
            if pod.uid not in self._binder.reservations:  # else its binding is on its way
                self._pending.requeue(pod.uid, self._clock())
            self._news.set()

    def pod_left(self, uid: str) -> None:
        """A pod is no longer pending, whatever the cause."""
        self._pending.drop(uid)
        self._binder.withdraw(uid)

    def pod_bound(self, pod: Pod) -> None:
        """Any scheduler's pod that has a node and has not ended."""
        if pod.node_name is None:
            raise ValueError(f"pod {pod.namespace}/{pod.name} is not bound")
        self._pending.drop(pod.uid)
        expected = self._binder.confirm(pod)
        old = self._ledger.charges.get(pod.uid)
        self._ledger.add(pod, pod.node_name)
        same = old is not None and (old.node, old.pod.shape, old.pod.deleting) == (
            pod.node_name,
            pod.shape,
            pod.deleting,
        )
        if same and not expected:
            return
        self.cluster.add_pod(pod, pod.node_name)
        if expected:
            return
        self._binder.changed_by_others(pod)
        if old is None:
            self._pending.pod_added()
            self._news.set()
        else:
            self._room_changed(old.pod)

    def pod_nominated(self, pod: Pod) -> None:
        """Another scheduler's unbound pod that holds room on a node."""
        if pod.nominated_node is not None and pod.uid not in self._ledger.charges:
            self.cluster.nominate(pod, pod.nominated_node)
            self._room_changed(pod)

    def pod_gone(self, uid: str) -> None:
        """A bound pod has ended or was deleted, or a nomination is over."""
        if uid in self._binder.reservations:
            self.pod_left(uid)
            self._binder.reservations.pop(uid, None)
        self.cluster.remove_pod(uid)
        charge = self._ledger.remove(uid)
        if charge is None:
            self._pending.cluster_changed()
            self._news.set()
            return
        self._room_changed(charge.pod)
        if charge.pod.scheduler_name == self._settings.scheduler_name and charge.node in self._agents.live():
            self._ended[uid] = charge
            if len(self._ended) > _MAX_ENDED:
                del self._ended[next(iter(self._ended))]

    def node_changed(self, node: Node) -> None:
        if self.cluster.set_node(node):
            for warning in node.warnings:
                log.warning("node %s: %s", node.name, warning)
            self._coordinator.forget()
            self._room_changed(None)

    def node_gone(self, name: str) -> None:
        self.cluster.remove_node(name)
        self._ledger.close_if_gone(name)
        self._coordinator.forget()
        self._room_changed(None)
        self._binder.check_volumes()

    def object_changed(self, obj: Mapping[str, Any]) -> None:
        """An object of one of `Cluster.KINDS`."""
        if self.cluster.set_object(obj):
            self._object_event(obj["kind"])

    def object_gone(self, kind: str, namespace: str, name: str) -> None:
        self.cluster.remove_object(kind, namespace, name)
        self._object_event(kind)

    def remember_usage(self, pod: Pod, usage: Usage) -> None:
        """Learn from a pod that finished before this process started."""
        self._ledger.learn(pod, usage)

    async def run(self) -> None:
        """Schedule until cancelled. It may be called again, as after a lease was lost and won back."""
        self._coordinator.start_term()
        self._pending.requeue_all(self._clock())
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_deciding())
                tasks.create_task(self._keep_house())
        finally:
            await self._binder.stop()

    async def run_once(self) -> bool:
        """Decide all that is due, or else refresh the readings, and wait for the bindings. True if more is due."""
        if entries := self._pending.take(self._clock(), close_bucket=True):
            await self._decide(entries)
        await self._coordinator.refresh(unless_within=self._settings.refresh if entries else 0.0)
        await self._binder.drain()
        return self._pending.has_arrivals()

    def reasons(self) -> dict[str, tuple[str, str]]:
        """The reason and message of each pending pod that has one, by uid."""
        return {uid: entry.why for uid, entry in self._pending.entries.items() if entry.why}

    def status(self) -> Status:
        nodes = sorted((self._node_status(node) for node in self.cluster.nodes if node), key=lambda node: node.name)
        return Status(self._coordinator.last_round, nodes, self._pending.counts(), len(self._binder.reservations))

    async def _keep_deciding(self) -> None:
        while True:
            self._news.clear()
            now = self._clock()
            if (wait := self._pending.due_at() - now) > 0:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(wait, self._settings.horizon)):
                        await self._news.wait()
                continue
            if entries := self._pending.take(now):
                await self._decide(entries)
            await asyncio.sleep(0)

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            await self._coordinator.keep_fresh()
            await self._binder.sweep()

    async def _decide(self, entries: list[QueueEntry]) -> None:
        for entry in entries:
            if entry.pod.warnings != entry.warned:
                entry.warned = entry.pod.warnings
                for warning in entry.warned:
                    self._api.warn(entry.pod, names.INVALID_ANNOTATION, warning)
        pods = [entry.pod for entry in entries]
        try:
            self._binder.submit(await self._planner.decide(entries))
        except Exception as error:
            log.exception("a bucket of %d pods could not be decided", len(pods))
            for pod in pods:
                if self._pending.is_taken(pod) and pod.uid not in self._binder.reservations:
                    self.cluster.remove_pod(pod.uid)
                    self._hold(pod, names.SCHEDULER_ERROR, f"its bucket could not be decided: {error!r}")

    def _hold(self, pod: Pod, reason: str, message: str) -> None:
        if pod.uid not in self._pending.entries:
            return
        news = self._pending.set_aside(pod, reason, message, self._clock())
        # The API server itself says that a pod is gated.
        if news and reason != names.SCHEDULING_GATED:
            self._api.report_pending(pod, reason, message)
        self._news.set()

    def _room_changed(self, pod: Pod | None) -> None:
        self._binder.changed_by_others(pod)
        self._pending.cluster_changed()
        self._news.set()

    def _object_event(self, kind: str) -> None:
        if kind == "Namespace":
            self._binder.changed_by_others()
        self._binder.storage_changed()
        self._pending.cluster_changed()
        self._news.set()

    def _pod_measured(self, node: str, usage: Usage) -> None:
        charge = self._ended.get(usage.uid)
        if charge is None or charge.node != node:
            return
        del self._ended[usage.uid]
        pod = charge.pod
        declared = pod.work.cycles is not None or pod.work.cpu_seconds is not None
        self._ledger.learn(pod, usage)
        self._api.record_usage(pod, usage)
        self._observer.pod_measured(pod, usage, charge.entry.cycles if declared else None)

    def _node_status(self, node: Node) -> NodeStatus:
        live, now = self._agents.live(), self._clock()
        account = self._ledger.accounts[node.name]
        reading = account.reading if self._ledger.is_read(node.name, live, now) else None
        hz, hz_source = self._ledger.clock(node)
        return NodeStatus(
            name=node.name,
            agent="ready" if node.name in live else "silent" if self._agents.is_known(node.name) else "missing",
            capacity=self._ledger.capacity(node),
            load=reading.load if reading else account.cautious_load(now),
            budget=max(account.budget, 0.0) if reading else 0.0,
            assigned=account.assigned if reading else 0.0,
            used_cores=reading.used_cores if reading else None,
            cores=node.cores,
            hz=hz,
            hz_source=hz_source,
            load_source=reading.load_source if reading else "declared",
        )
