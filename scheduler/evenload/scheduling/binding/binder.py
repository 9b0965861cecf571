"""From decision to binding. It owns the reservations: a chosen pod's room, until the inventory shows the pod there."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import dataclass, field

from evenload import names
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Placement
from evenload.placement.pod import Pod
from evenload.placement.volumes import VolumeStep, volume_progress
from evenload.scheduling.binding.bind_order import BindOrder, QueuedBinding
from evenload.scheduling.cluster_api import ClusterApi, Decision, RefusedError
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue.pending import PendingPods
from evenload.scheduling.reports import Observer

log = logging.getLogger(__name__)

_UNCONFIRMED_SECONDS = 10.0
_VOLUME_SECONDS = 600.0


@dataclass(slots=True)
class _Reservation:
    pod: Pod
    decision: Decision
    steps: tuple[VolumeStep, ...]
    since: float
    arrived: float


@dataclass(slots=True)
class Binder:
    cluster: Cluster
    ledger: ClusterLedger
    pending: PendingPods
    api: ClusterApi
    observer: Observer
    concurrency: int
    hold: Callable[[Pod, str, str], None]
    wake: Callable[[], None]
    clock: Callable[[], float]
    reservations: dict[str, _Reservation] = field(default_factory=dict)
    _awaiting_volumes: set[str] = field(default_factory=set)
    _order: BindOrder = field(init=False)
    _tasks: set[asyncio.Task[None]] = field(default_factory=set)
    _workers: int = 0
    _changes: int = 0

    def __post_init__(self) -> None:
        self._order = BindOrder(self.cluster)

    def submit(self, decided: Iterable[tuple[Placement, Decision]]) -> None:
        now, jobs = self.clock(), []
        for placement, decision in decided:
            pod = placement.task.pod
            reservation = _Reservation(pod, decision, placement.steps, now, self.pending.entries[pod.uid].since)
            self.reservations[pod.uid] = reservation
            self.ledger.add(pod, decision.node)
            if placement.steps:
                self._spawn(self._prepare_volumes(reservation))
            else:
                jobs.append(QueuedBinding(pod, decision, self._changes))
        self._enqueue(jobs)

    def confirm(self, pod: Pod) -> bool:
        """The inventory shows the pod bound. True if that is just what had been reserved."""
        reservation, job = self.reservations.get(pod.uid), self._order.jobs.get(pod.uid)
        if reservation is None:
            return False
        ours = reservation.decision.node == pod.node_name and not reservation.steps and (job is None or job.sent)
        if ours:
            del self.reservations[pod.uid]
        else:
            self.withdraw(pod.uid)
            self._release(pod.uid)
        return ours

    def withdraw(self, uid: str) -> None:
        """Call off the pod's binding, unless it has been sent."""
        job = self._order.jobs.get(uid)
        if job is not None and not job.sent:
            self._decide_again([job])
        elif uid in self.reservations and self.reservations[uid].steps:
            self._release(uid)

    def changed_by_others(self, pod: Pod | None = None) -> None:
        """Someone else has changed this pod or, with None, something that any lane may depend on."""
        self._changes += 1
        self._decide_again(self._order.upset_by(pod))

    def storage_changed(self) -> None:
        self._changes += 1
        self.check_volumes()

    def check_volumes(self) -> None:
        for uid in list(self._awaiting_volumes):
            reservation = self.reservations[uid]
            pod, node = reservation.pod, reservation.decision.node
            progress = volume_progress(reservation.steps, self.cluster)
            slot = self.cluster.slot.get(node)
            if progress == "waiting" and slot is not None and self.clock() - reservation.since < _VOLUME_SECONDS:
                continue
            if progress != "bound" or slot is None:
                self._release(uid)
                self.hold(pod, names.SCHEDULER_ERROR, f"its volumes could not be made ready on {node}")
                continue
            if rules.feasible(pod, self.cluster)[slot]:
                self._awaiting_volumes.remove(uid)
                reservation.steps = ()
                self.cluster.add_pod(pod, node)
                self._enqueue([QueuedBinding(pod, reservation.decision, self._changes)])
            else:
                self._release(uid)
                self.pending.requeue(uid, self.clock())

    async def sweep(self) -> None:
        """Free the room of bound pods that ended before the inventory saw them, as can happen across a re-list."""
        self.check_volumes()
        for uid, reservation in list(self.reservations.items()):
            bound = not reservation.steps and uid not in self._order.jobs and uid in self.reservations
            if bound and self.clock() - reservation.since > _UNCONFIRMED_SECONDS:
                reservation.since = self.clock()
                if not await self.api.exists(reservation.pod):
                    self._release(uid)
                    self.changed_by_others(reservation.pod)

    async def drain(self) -> None:
        while self._tasks:
            await asyncio.wait(self._tasks)

    async def stop(self) -> None:
        """Give up every binding that is not known to be made. The inventory will show those that were."""
        for task in self._tasks:
            task.cancel()
        unbound = [uid for uid, reservation in self.reservations.items() if reservation.steps]
        for uid in unbound + [job.pod.uid for job in self._order.cancel(self._order.jobs.values())]:
            self._release(uid)
        await self.drain()
        self._workers = 0

    def _enqueue(self, jobs: list[QueuedBinding]) -> None:
        if jobs:
            self._order.add(jobs)
            self.pending.pod_added()
            self._hire()

    def _hire(self) -> None:
        while self._workers < self.concurrency and (job := self._order.next_ready()):
            self._workers += 1
            self._spawn(self._work(job))

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _work(self, job: QueuedBinding) -> None:
        try:
            if self._order.jobs.get(job.pod.uid) is job:
                await self._bind(job)
        except Exception as error:
            self._decide_again([job])
            self._fail(job.pod, error)
        self._workers -= 1
        self._hire()

    async def _bind(self, job: QueuedBinding) -> None:
        pod, decision = job.pod, job.decision
        # A pod of higher priority, placed after this one, may have taken the room that this one left to a nominee.
        in_doubt = job.changes_seen != self._changes or self.cluster.nominees(pod)
        if in_doubt and not self._still_fits(job):
            # If only its own followers are in its way, deciding all of them again would end the same way for ever.
            self._decide_again(job.followers)
            if not self._still_fits(job):
                self._decide_again([job])
                return
        arrived = self.reservations[pod.uid].arrived
        job.sent = True
        log.debug("round %s: sending pod %s to %s", decision.round, pod.uid, decision.node)
        node = await self.api.bind(pod, decision)
        self.pending.drop(pod.uid)
        if node != decision.node:
            self._decide_again([job])
            return
        self._order.finish(job)
        if pod.uid in self.reservations:
            self.reservations[pod.uid].since = self.clock()
        self.observer.pod_bound(pod, decision, self.clock() - arrived)
        if decision.decided_by == names.FALLBACK:
            message = f"placed on {decision.node} by declarations alone: the agents of its nodes reached no agreement"
            self.api.warn(pod, names.PLACED_BY_FALLBACK, message)

    def _still_fits(self, job: QueuedBinding) -> bool:
        slot = self.cluster.slot.get(job.decision.node)
        return slot is not None and rules.still_fits(job.pod, self.cluster, slot)

    async def _prepare_volumes(self, reservation: _Reservation) -> None:
        pod, node = reservation.pod, reservation.decision.node
        try:
            await self.api.prepare_volumes(pod, reservation.steps)
        except Exception as error:
            if self.reservations.get(pod.uid) is reservation:
                self._release(pod.uid)
                self._fail(pod, error)
            return
        if self.reservations.get(pod.uid) is reservation:
            self._awaiting_volumes.add(pod.uid)
            self.hold(pod, names.WAITING_FOR_VOLUMES, f"waiting for its volumes to be bound for {node}")
            self.check_volumes()

    def _fail(self, pod: Pod, error: Exception) -> None:
        if not isinstance(error, RefusedError):
            log.error("pod %s/%s could not be bound", pod.namespace, pod.name, exc_info=error)
        self.observer.bind_failed(pod)
        self.hold(pod, names.SCHEDULER_ERROR, str(error))

    def _decide_again(self, jobs: Iterable[QueuedBinding]) -> None:
        for job in self._order.cancel(jobs):
            self._release(job.pod.uid)
            self.pending.requeue(job.pod.uid, self.clock())

    def _release(self, uid: str) -> None:
        """Safe to call twice, and after the inventory has confirmed the pod."""
        if self.reservations.pop(uid, None) is not None:
            self._awaiting_volumes.discard(uid)
            self.cluster.remove_pod(uid)
            self.ledger.remove(uid)
            self.pending.cluster_changed()
        self.wake()
