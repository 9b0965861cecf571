"""`Binder` of release f6bfeba, on the core's delivery."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import cast

from evenload._released.pending import PendingPods
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Placement
from evenload.placement.pod import Pod
from evenload.scheduling.cluster_api import ClusterApi, Decision
from evenload.scheduling.core.events import Answered, Settling
from evenload.scheduling.deciding.view import View
from evenload.scheduling.delivery.delivery import Delivery, Reservation
from evenload.scheduling.delivery.outbox import Outbox
from evenload.scheduling.instructions import ForBinding, Request
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.reports import Observer
from evenload.scheduling.room.room import Room
from evenload.scheduling.settings import Settings
from evenload.scheduling.shell.courier import Courier

log = logging.getLogger(__name__)


class Binder:
    def __init__(
        self,
        cluster: Cluster,
        ledger: ClusterLedger,
        pending: PendingPods,
        api: ClusterApi,
        observer: Observer,
        concurrency: int,
        hold: Callable[[Pod, str, str], None],
        wake: Callable[[], None],
        clock: Callable[[], float],
        reservations: dict[str, Reservation] | None = None,
    ) -> None:
        self.cluster, self.ledger, self.pending, self.api, self.observer = cluster, ledger, pending, api, observer
        self.concurrency, self.hold, self.wake, self.clock = concurrency, hold, wake, clock
        self._view = View(Settings(bind_concurrency=concurrency), cluster, ledger, Room(cluster, ledger), pending.queue)
        self._outbox = Outbox()
        self._delivery = Delivery(self._view, self._outbox)
        self.reservations = self._delivery.reservations = {} if reservations is None else reservations
        self._courier = Courier(api, observer, self._confirm, self._reply)

    def submit(self, decided: Iterable[tuple[Placement, Decision]]) -> None:
        with self._turn() as delivery:
            decided = list(decided)
            self.pending.queue.take_these([self.pending.entries[at.task.pod.uid] for at, _ in decided])
            delivery.submit(decided)

    def confirm(self, pod: Pod) -> bool:
        """The inventory shows the pod bound. True if that is just what had been reserved."""
        with self._turn() as delivery:
            return delivery.seen_bound(pod)

    def withdraw(self, uid: str) -> None:
        with self._turn() as delivery:
            delivery.withdraw(uid)

    def changed_by_others(self, pod: Pod | None = None) -> None:
        with self._turn() as delivery:
            delivery.changed_by_others(pod)

    def storage_changed(self) -> None:
        with self._turn() as delivery:
            delivery.storage_changed()

    def check_volumes(self) -> None:
        with self._turn() as delivery:
            delivery.check_volumes()

    async def sweep(self) -> None:
        with self._turn() as delivery:
            delivery.check_volumes()
            delivery.look_up_unconfirmed()
        await self._courier.others.drain()

    async def drain(self) -> None:
        await self._courier.drain()

    async def stop(self) -> None:
        self._courier.cancel()
        with self._turn() as delivery:
            delivery.stop()
        await self.drain()

    def _confirm(self, request: Request) -> bool:
        with self._turn() as delivery:
            return delivery.confirm(cast(ForBinding, request))

    def _reply(self, event: Answered | Settling) -> None:
        with self._turn() as delivery:
            if isinstance(event, Settling):
                delivery.settling(event.request)
            else:
                delivery.answered(cast(ForBinding, event.request), event.reply, event.error)

    @contextmanager
    def _turn(self) -> Iterator[Delivery]:
        self._view.now = self.clock()
        yield self._delivery
        if self._delivery.pass_on_changes():
            self.wake()
        while self._outbox.waits:
            self.hold(*self._outbox.waits.pop(0)[:3])
        self._delivery.fill_slots()
        self._courier.carry_out(self._outbox.take_instructions())
