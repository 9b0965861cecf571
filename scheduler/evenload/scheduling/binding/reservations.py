"""The one owner of the room that a chosen pod holds until the inventory shows it on its node. Pure. Internal.

A pod has a reservation exactly while its state is one of `WITH_ROOM`, and then counts in the cluster and the ledger.
"""

from dataclasses import dataclass

from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Placement
from evenload.placement.pod import Pod
from evenload.placement.volumes import VolumeStep
from evenload.scheduling.cluster_api import Decision
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue import states
from evenload.scheduling.queue.pending import PendingPods
from evenload.scheduling.queue.states import State


@dataclass(slots=True, eq=False)
class Reservation:
    pod: Pod  # as it will arrive on its node
    decision: Decision
    steps: tuple[VolumeStep, ...]
    since: float
    arrived: float
    steps_written: bool = False


@dataclass(slots=True)
class Reservations:
    cluster: Cluster
    ledger: ClusterLedger
    pending: PendingPods
    by_uid: dict[str, Reservation]

    def make(self, placement: Placement, decision: Decision, now: float) -> Reservation:
        """Take over the room that the fit has given the pod in the cluster."""
        pod = placement.task.pod
        self.pending.states.apply(pod.uid, states.AWAIT_VOLUMES if placement.steps else states.RESERVE)
        reservation = Reservation(pod, decision, placement.steps, now, self.pending.entries[pod.uid].since)
        self.by_uid[pod.uid] = reservation
        self.ledger.add(pod, decision.node)
        return reservation

    def stands(self, reservation: Reservation) -> bool:
        """Ask after every await."""
        return self.by_uid.get(reservation.pod.uid) is reservation

    def in_state(self, state: State) -> list[Reservation]:
        return [self.by_uid[uid] for uid in self.pending.states.pods(state)]

    def volumes_bound(self, reservation: Reservation) -> None:
        self.pending.states.apply(reservation.pod.uid, states.GET_VOLUMES)
        self.cluster.add_pod(reservation.pod, reservation.decision.node)

    def sending(self, reservation: Reservation) -> None:
        self.pending.states.apply(reservation.pod.uid, states.SEND)

    def acknowledged(self, reservation: Reservation, now: float) -> None:
        self.pending.states.apply(reservation.pod.uid, states.ACKNOWLEDGE)
        self.pending.drop(reservation.pod.uid)
        reservation.since = now

    def edited(self, reservation: Reservation, pod: Pod) -> None:
        reservation.pod = pod
        self.cluster.add_pod(pod, reservation.decision.node)
        self.ledger.add(pod, reservation.decision.node)
        self.pending.cluster_changed()

    def hand_over(self, uid: str) -> None:
        """The inventory shows the pod where it was reserved, and the room stays taken."""
        self.pending.states.apply(uid, states.END_RESERVATION)
        del self.by_uid[uid]

    def release(self, uid: str, now: float) -> None:
        """Free the room, and queue the pod again if it is still pending. Safe to call twice, and after `hand_over`."""
        if uid in self.by_uid:
            self.hand_over(uid)
            self.cluster.remove_pod(uid)
            self.ledger.remove(uid)
            self.pending.cluster_changed()
            self.pending.requeue(uid, now)
