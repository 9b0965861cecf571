"""From decision to binding: volumes, the last check, the request, and what follows from its outcome."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass, field

from evenload import names
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Placement
from evenload.placement.pod import Pod
from evenload.placement.volumes import volume_progress
from evenload.scheduling.binding.bind_order import BindOrder, QueuedBinding
from evenload.scheduling.binding.reservations import Reservation, Reservations
from evenload.scheduling.binding.slots import BindSlots
from evenload.scheduling.cluster_api import ClusterApi, Decision, RefusedError, SettlesApart
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue.pending import PendingPods
from evenload.scheduling.queue.states import UNSENT, State
from evenload.scheduling.reports import Observer
from evenload.tasks import WatchedTasks

log = logging.getLogger(__name__)

_UNCONFIRMED_SECONDS = 10.0
_VOLUME_SECONDS = 600.0
_LABELS_FROM_THE_NODE = ("topology.kubernetes.io/zone", "topology.kubernetes.io/region")  # the API server adds them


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
    reservations: dict[str, Reservation] = field(default_factory=dict)  # to read: only `_room` changes it
    quorum: Callable[[Pod], tuple[Sequence[str], int]] = lambda _: ((), 0)  # as `Gangs.quorum`
    _room: Reservations = field(init=False)
    _order: BindOrder = field(init=False)
    _slots: BindSlots = field(init=False)
    _settling_api: SettlesApart | None = field(init=False)
    _tasks: WatchedTasks = field(default_factory=WatchedTasks)
    _changes: int = 0
    _answered: asyncio.Event | None = None

    def __post_init__(self) -> None:
        self._room = Reservations(self.cluster, self.ledger, self.pending, self.reservations)
        self._order = BindOrder(self.cluster)
        self._slots = BindSlots(self._order, self.concurrency)
        self._settling_api = self.api if isinstance(self.api, SettlesApart) else None

    def submit(self, decided: Iterable[tuple[Placement, Decision]]) -> None:
        now = self.clock()
        made = [self._room.make(placement, decision, now) for placement, decision in decided]
        for reservation in made:
            if reservation.steps:
                self._tasks.start(self._prepare_volumes(reservation))
        self._enqueue([reservation for reservation in made if not reservation.steps])

    def confirm(self, pod: Pod) -> bool:
        """The inventory shows the pod bound. True if that is just what had been reserved."""
        reservation = self.reservations.get(pod.uid)
        if reservation is None:
            return False
        sent = self.pending.states.of(pod.uid) in (State.BINDING, State.BOUND)
        if not sent or reservation.decision.node != pod.node_name:
            self._call_off(pod.uid)
            return False
        self._room.hand_over(pod.uid)
        return _as_decided(reservation.pod, pod)

    def withdraw(self, uid: str) -> None:
        """Call off the pod's binding, unless it has been sent."""
        if self.pending.states.of(uid) in UNSENT:
            self._call_off(uid)

    def pod_edited(self, pod: Pod) -> None:
        """An unbound pod has changed. It is decided again or, if it is too late for that, counts as it now is."""
        self.withdraw(pod.uid)
        if reservation := self.reservations.get(pod.uid):
            before = reservation.pod
            self._room.edited(reservation, pod)
            if before.shape != pod.shape:
                self.changed_by_others(before)
                self.changed_by_others(pod)
                self._order.edited(pod)

    def pod_gone(self, uid: str) -> None:
        """Whatever became of its binding, the pod needs no room. If it did run, its charge is left to the caller."""
        if self.pending.states.of(uid) in (State.BINDING, State.BOUND):
            self._room.hand_over(uid)
        self._call_off(uid)

    def changed_by_others(self, pod: Pod | None = None) -> None:
        """Someone else has changed this pod or, with None, something that any lane may depend on."""
        self._changes += 1
        self._decide_again(self._order.upset_by(pod))

    def storage_changed(self) -> None:
        self._changes += 1
        self.check_volumes()

    def check_volumes(self) -> None:
        for reservation in self._room.in_state(State.AWAITING_VOLUMES):
            if reservation.steps_written and self._room.stands(reservation):
                self._check_volumes(reservation)

    async def sweep(self) -> None:
        """Free the room of bound pods that ended before the inventory saw them, as can happen across a re-list."""
        self.check_volumes()
        for reservation in self._room.in_state(State.BOUND):
            if self._room.stands(reservation) and self.clock() - reservation.since > _UNCONFIRMED_SECONDS:
                reservation.since = self.clock()
                if not await self.api.exists(reservation.pod) and self._room.stands(reservation):
                    self._release(reservation.pod.uid)
                    self.changed_by_others(reservation.pod)

    async def watch(self) -> None:
        """Never returns. It raises any error that ends one of the binder's tasks."""
        await self._tasks.watch()

    def is_busy(self) -> bool:
        return len(self._order.jobs) > self.concurrency

    async def await_first_answer(self, timeout: float) -> None:
        """Until a binding that is under way has ended, or at most this long."""
        self._answered = asyncio.Event()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._answered.wait()

    async def drain(self) -> None:
        await self._tasks.drain()

    async def stop(self) -> None:
        """Give up every binding that is not known to be made. The inventory will show those that were."""
        self._tasks.cancel()
        for reservation in self._room.in_state(State.AWAITING_VOLUMES):
            self._release(reservation.pod.uid)
        self._decide_again(list(self._order.jobs.values()))
        self._slots = BindSlots(self._order, self.concurrency)
        await self.drain()

    def _enqueue(self, reservations: list[Reservation]) -> None:
        if reservations:
            entries = self.pending.entries
            self._order.add(
                [
                    QueuedBinding(
                        each.pod,
                        each.decision,
                        self._changes,
                        is_retry=entries[each.pod.uid].failures > 0,
                        gang=each.pod.group and self.cluster.promised_node(each.pod.uid) and each.pod.group.key,
                    )
                    for each in reservations
                ]
            )
            self.pending.pod_added()
            self.wake()
            self._fill_slots()

    def _fill_slots(self) -> None:
        while binding := self._slots.take():
            self._tasks.start(self._try_to_bind(binding))

    async def _try_to_bind(self, binding: QueuedBinding) -> None:
        try:
            if self._order.holds(binding) and self._passes_last_check(binding) and self._group_may_begin(binding):
                await self._bind(binding)
        except Exception as error:
            self._slots.failed(binding)
            if self._order.holds(binding):
                self._decide_again([binding])
                self._fail(binding.pod, error)
        self._slots.free(binding)
        self._fill_slots()
        if self._answered is not None:
            self._answered.set()

    def _passes_last_check(self, binding: QueuedBinding) -> bool:
        # A pod of higher priority, placed after this one, may have taken the room that this one left to a nominee.
        in_doubt = binding.changes_seen != self._changes or self.cluster.nominees(binding.pod)
        if in_doubt and not self._still_fits(binding):
            # If only its own followers are in its way, deciding all of them again would end the same way for ever.
            self._decide_again(binding.followers)
            if not self._still_fits(binding):
                self._decide_again([binding])
                return False
        return True

    def _group_may_begin(self, binding: QueuedBinding) -> bool:
        """No binding can be undone, so all that a group needs get their last check before the first is sent."""
        uids, needed = self.quorum(binding.pod)
        if needed <= 1:
            return True
        peers = [self._order.jobs[uid] for uid in uids]
        for peer in peers:
            if peer is not binding and self._order.holds(peer):
                self._passes_last_check(peer)
        if not self._order.holds(binding) or sum(map(self._order.holds, peers)) < needed:
            self._decide_again(peers)
        return self._order.holds(binding)

    def _still_fits(self, job: QueuedBinding) -> bool:
        slot = self.cluster.slot.get(job.decision.node)
        return slot is not None and rules.still_fits(job.pod, self.cluster, slot)

    async def _bind(self, binding: QueuedBinding) -> None:
        pod, decision = binding.pod, binding.decision
        reservation = self.reservations[pod.uid]
        self._room.sending(reservation)
        binding.sent = True
        log.debug("round %s: sending pod %s to %s", decision.round, pod.uid, decision.node)
        node = await self._send(binding)
        if node != decision.node:
            if self._order.holds(binding):
                self.pending.drop(pod.uid)
                self._decide_again([binding])
            return
        self._slots.succeeded(binding)
        if self._order.holds(binding):
            self._order.finish(binding)
        if self._room.stands(reservation):
            self._room.acknowledged(reservation, self.clock())
        self.observer.pod_bound(pod, decision, self.clock() - reservation.arrived)
        if decision.decided_by == names.FALLBACK:
            message = f"placed on {decision.node} by declarations alone: the agents of its nodes reached no agreement"
            self.api.warn(pod, names.PLACED_BY_FALLBACK, message)

    def _send(self, binding: QueuedBinding) -> Coroutine[None, None, str | None]:
        if self._settling_api is None:
            return self.api.bind(binding.pod, binding.decision)

        def give_up_slot() -> None:
            self._slots.failed(binding)
            self._slots.free(binding)
            self._fill_slots()

        return self._settling_api.bind_or_settle(binding.pod, binding.decision, give_up_slot)

    async def _prepare_volumes(self, reservation: Reservation) -> None:
        pod, node = reservation.pod, reservation.decision.node
        try:
            if self._room.stands(reservation):
                await self.api.prepare_volumes(pod, reservation.steps)
        except Exception as error:
            if self._room.stands(reservation):
                self._release(pod.uid)
                self._fail(pod, error)
        if self._room.stands(reservation):
            reservation.steps_written = True
            self.hold(pod, names.WAITING_FOR_VOLUMES, f"waiting for its volumes to be bound for {node}")
            self._check_volumes(reservation)

    def _check_volumes(self, reservation: Reservation) -> None:
        pod, node = reservation.pod, reservation.decision.node
        progress = volume_progress(reservation.steps, self.cluster)
        slot = self.cluster.slot.get(node)
        if progress == "waiting" and slot is not None and self.clock() - reservation.since < _VOLUME_SECONDS:
            return
        if progress != "bound" or slot is None:
            self._release(pod.uid)
            self.hold(pod, names.SCHEDULER_ERROR, f"its volumes could not be made ready on {node}")
        elif self.quorum(pod)[1] <= 1 and rules.feasible(pod, self.cluster)[slot]:
            self._room.volumes_bound(reservation)
            self._enqueue([reservation])
        else:
            self._release(pod.uid)  # a group is decided again, as one, when the last of its volumes is there

    def _fail(self, pod: Pod, error: Exception) -> None:
        if not isinstance(error, RefusedError):
            log.error("pod %s/%s could not be bound", pod.namespace, pod.name, exc_info=error)
        self.observer.bind_failed(pod)
        self.hold(pod, names.SCHEDULER_ERROR, str(error))

    def _call_off(self, uid: str) -> None:
        if binding := self._order.jobs.get(uid):
            self._decide_again([binding])
        self._release(uid)

    def _decide_again(self, bindings: Iterable[QueuedBinding]) -> None:
        for binding in self._order.cancel(bindings):
            self._release(binding.pod.uid)

    def _release(self, uid: str) -> None:
        self._room.release(uid, self.clock())
        self.wake()


def _as_decided(decided: Pod, bound: Pod) -> bool:
    """Whether nobody has edited the pod in a way that concerns other pods."""
    if decided.shape == bound.shape:
        return not bound.deleting
    added = {key: bound.labels[key] for key in _LABELS_FROM_THE_NODE if key in bound.labels}
    same_labels = {**decided.labels, **added} == dict(bound.labels)
    return same_labels and decided.shape.demand == bound.shape.demand and not bound.deleting
