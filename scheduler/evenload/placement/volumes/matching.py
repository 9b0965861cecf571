"""Finding volumes for WaitForFirstConsumer claims: a free one that the node reaches, or else a new one."""

from collections.abc import Iterator, Sequence

import numpy as np

from evenload.placement.index.node_table import Floats, Mask, NodeTable
from evenload.placement.index.sites import reaches
from evenload.placement.labels import selects
from evenload.placement.node import Node
from evenload.placement.pod import Pod
from evenload.placement.volumes.objects import Capacity, Claim, Volume, Want
from evenload.placement.volumes.step import VolumeStep
from evenload.placement.volumes.store import VolumeStore


def claims_of(pod: Pod, store: VolumeStore, ephemeral: bool = True) -> list[Claim]:
    """Those of the pod's claims that exist."""
    uses = (use for use in pod.shape.storage.claims if ephemeral or not use.owner_uid)
    found = (store.claims.get((pod.namespace, use.name)) for use in uses)
    return [claim for claim in found if claim]


def bound_volumes(pod: Pod, store: VolumeStore, ephemeral: bool = True) -> list[Volume]:
    return [store.volumes[claim.volume] for claim in claims_of(pod, store, ephemeral) if claim.volume in store.volumes]


def waits_for_consumer(claim: Claim, store: VolumeStore) -> bool:
    storage_class = store.classes.get(claim.want.storage_class)
    return not claim.volume and storage_class is not None and storage_class.waits_for_consumer


class UnboundClaims:
    """A pod's claims that wait for a node, sorted by how far each has been decided.

    As in kube-scheduler, a claim that the pod lists twice must be satisfiable twice. It still gets one step.
    """

    def __init__(self, pod: Pod, store: VolumeStore) -> None:
        self._store = store
        self._pinned: list[tuple[Claim, str]] = []
        self._reserved: list[tuple[Claim, Volume]] = []
        self._open: dict[str, list[Claim]] = {}  # by class, smallest first
        for claim in sorted(claims_of(pod, store), key=lambda claim: claim.want.size):
            if not waits_for_consumer(claim, store):
                continue
            if node_name := store.selected_node(claim):
                self._pinned.append((claim, node_name))
            elif (volume := store.reserved_volume(claim)) and (claim, volume) not in self._reserved:
                self._reserved.append((claim, volume))
            else:
                self._open.setdefault(claim.want.storage_class, []).append(claim)

    def obstacles(self, table: NodeTable) -> tuple[Mask, Mask]:
        """The nodes where some claim can get no volume, and the other nodes where the provisioner has no room."""
        no_volume, no_room = table.no_nodes(), table.no_nodes()
        for _, node_name in self._pinned:
            no_volume |= ~table.named(node_name)
        for want, nodes in self._to_provision(table):
            storage_class = self._store.classes[want.storage_class]
            no_volume |= nodes & ~table.matching(storage_class.nodes if storage_class.provisioner else ())
            driver = self._store.drivers.get(storage_class.provisioner)
            if driver and driver.reports_capacity:
                no_room |= nodes & ~self._has_room(want, table)
        return no_volume, no_room & ~no_volume

    def _to_provision(self, table: NodeTable) -> Iterator[tuple[Want, Mask]]:
        """Each claim, with the nodes on which no existing volume would serve it."""
        for claim, _ in self._pinned:
            yield claim.want, table.present
        for claim, volume in self._reserved:
            yield claim.want, ~table.matching(volume.nodes)
        for class_name, claims in self._open.items():
            wants = tuple(claim.want for claim in claims)
            yield from zip(wants, self._unmatched(class_name, wants, table), strict=True)

    def _unmatched(self, class_name: str, wants: tuple[Want, ...], table: NodeTable) -> list[Mask]:
        free = self._store.free_volumes.get(class_name)
        if free is None:
            return [table.present] * len(wants)
        return list(free.ask(wants, len(wants), lambda volumes: [found is None for found in _match(wants, volumes)]))

    def _has_room(self, want: Want, table: NodeTable) -> Mask:
        capacities = self._store.capacities.get(want.storage_class)
        if capacities is None:
            return table.no_nodes()
        rows = capacities.ask(want.size, 1, lambda near: [any(each.largest_volume >= want.size for each in near)])
        return rows.reshape(-1)

    def misfit(self, table: NodeTable) -> Floats | None:
        """From 0 to 1, the mean over the open claims of how ill each node would serve them.

        That is the share of a free volume that a claim would leave unused or, where it would get a new one, the share
        of the provisioner's room that it would take.
        """
        shares = [row for name, claims in self._open.items() for row in self._misfits(name, claims, table)]
        return np.mean(shares, axis=0) if shares else None

    def _misfits(self, class_name: str, claims: list[Claim], table: NodeTable) -> Floats:
        wants = tuple(claim.want for claim in claims)
        free, capacities = self._store.free_volumes.get(class_name), self._store.capacities.get(class_name)

        def unused(volumes: list[Volume]) -> list[float]:
            pairs = zip(wants, _match(wants, volumes), strict=True)
            return [1 - want.size / max(volume.size, 1) if volume else np.nan for want, volume in pairs]

        def taken(near: list[Capacity]) -> list[float]:
            room = max((each.free for each in near), default=0)
            return [min(want.size / max(room, 1), 1.0) for want in wants]

        new = capacities.measure(wants, len(wants), taken) if capacities else np.zeros((len(wants), len(table.nodes)))
        if free is None:
            return new
        existing = free.measure(wants, len(wants), unused)
        return np.where(np.isnan(existing), new, existing)

    def steps(self, node: Node) -> tuple[VolumeStep, ...]:
        """What to write for a node that has no obstacle."""
        chosen: list[tuple[Claim, Volume | None]] = [(claim, None) for claim, _ in self._pinned]
        chosen += [(claim, volume if reaches(node, volume.nodes) else None) for claim, volume in self._reserved]
        for class_name, claims in self._open.items():
            free = self._store.free_volumes.get(class_name)
            chosen += zip(
                claims, _match([claim.want for claim in claims], free.near(node) if free else []), strict=True
            )
        first = dict(reversed(chosen))
        return tuple(
            VolumeStep(
                *claim.key,
                claim.uid,
                pod_node=node.name,
                volume=volume.name if volume else None,
                node=None if volume else node.name,
                volume_version=volume.resource_version if volume else "",
                written=volume.is_for(claim) if volume else claim.selected_node == node.name,
                refusals=self._store.refusals.get(claim.key, 0),
            )
            for claim, volume in reversed(first.items())
        )


def _match(wants: Sequence[Want], volumes: list[Volume]) -> list[Volume | None]:
    """Give each claim in turn the smallest volume left that suits it."""
    left = sorted(volumes, key=lambda volume: (volume.size, volume.name))
    matched: list[Volume | None] = []
    for want in wants:
        index = next((i for i, volume in enumerate(left) if _suits(volume, want)), None)
        matched.append(None if index is None else left.pop(index))
    return matched


def _suits(volume: Volume, want: Want) -> bool:
    return volume.can_hold(want) and want.access_modes <= volume.access_modes and selects(want.selector, volume.labels)
