"""The cluster's storage objects, with the volume steps that we have assumed on top of them."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

from evenload.placement.index.census import Census
from evenload.placement.index.containers import Groups, replace_entry
from evenload.placement.index.node_table import NodeTable
from evenload.placement.index.sites import Sites
from evenload.placement.spec.node_constraints import NodeTerms
from evenload.placement.volumes.attached import Attached
from evenload.placement.volumes.objects import (
    Capacity,
    Claim,
    ClaimKey,
    CsiDriver,
    StorageClass,
    Volume,
)
from evenload.placement.volumes.step import VolumeStep

V = TypeVar("V")


class VolumeStore:
    """Each `set_` method takes None for an object that is gone, and tells whether anything that we read changed."""

    def __init__(self, table: NodeTable, censuses: tuple[Census, ...]) -> None:
        self._table = table
        self.claims: dict[ClaimKey, Claim] = {}
        self.volumes: dict[str, Volume] = {}
        self.classes: dict[str, StorageClass] = {}
        self.drivers: dict[str, CsiDriver] = {}
        self.refusals: dict[ClaimKey, int] = {}  # how often we have seen a claim's selected node taken away
        self.free_volumes: dict[str, Sites[Volume]] = {}  # by class
        self.capacities: dict[str, Sites[Capacity]] = {}  # by class
        self.attached = Attached(table, censuses, self.claims, self.volumes, self.classes)
        self._capacity_objects: dict[tuple[str, str], Capacity] = {}
        self._volumes_for: Groups[ClaimKey, str, Volume] = Groups()  # by the claim that they name
        self._steps_for: Groups[ClaimKey, str, VolumeStep] = Groups()  # assumed; then by pod uid
        self._takers_of: Groups[str, str, None] = Groups()  # assumed; by volume, then pod uid

    def set_claim(self, key: ClaimKey, claim: Claim | None) -> bool:
        old = replace_entry(self.claims, key, claim)
        if old == claim:
            return False
        if claim is None:
            self.refusals.pop(key, None)
        elif old and old.selected_node and not claim.selected_node:
            self.refusals[key] = self.refusals.get(key, 0) + 1
        self.attached.claim_changed(key, old)
        return True

    def set_volume(self, name: str, volume: Volume | None) -> bool:
        self._unlist(name)
        old = replace_entry(self.volumes, name, volume)
        self._list_if_free(name)
        if old and old.claim:
            self._volumes_for.discard(old.claim, name)
        if volume and volume.claim:
            self._volumes_for.add(volume.claim, name, volume)
        self.attached.volume_changed(name)
        return old != volume

    def set_class(self, name: str, storage_class: StorageClass | None) -> bool:
        changed = replace_entry(self.classes, name, storage_class) != storage_class
        if changed:
            self.attached.classes_changed()
        return changed

    def set_driver(self, name: str, driver: CsiDriver | None) -> bool:
        return replace_entry(self.drivers, name, driver) != driver

    def set_capacity(self, key: tuple[str, str], capacity: Capacity | None) -> bool:
        old = replace_entry(self._capacity_objects, key, capacity)
        if old == capacity:
            return False
        if old:
            _withdraw(self.capacities, old.storage_class, key)
        if capacity:
            self._offer(self.capacities, capacity.storage_class, key, capacity, capacity.nodes)
        return True

    def assume(self, uid: str, steps: Iterable[VolumeStep]) -> None:
        for step in steps:
            self._steps_for.add((step.namespace, step.claim), uid, step)
            if step.volume:
                self._takers_of.add(step.volume, uid, None)
                self._unlist(step.volume)

    def release(self, uid: str, steps: Iterable[VolumeStep]) -> None:
        for step in steps:
            self._steps_for.discard((step.namespace, step.claim), uid)
            if step.volume:
                self._takers_of.discard(step.volume, uid)
                self._list_if_free(step.volume)

    def selected_node(self, claim: Claim) -> str | None:
        assumed = (step.node for step in self._steps_for.members(claim.key).values() if step.node)
        return claim.selected_node or next(assumed, None)

    def reserved_volume(self, claim: Claim) -> Volume | None:
        """The volume that is set aside for an unbound claim, by its claimRef or by one of our steps."""
        named = [volume for volume in self._volumes_for.members(claim.key).values() if volume.is_for(claim)]
        assumed = (self.volumes.get(step.volume or "") for step in self._steps_for.members(claim.key).values())
        named += [volume for volume in assumed if volume and volume.claim is None]
        return next((volume for volume in named if volume.can_hold(claim.want)), None)

    def _list_if_free(self, name: str) -> None:
        volume = self.volumes.get(name)
        if volume and volume.available and volume.claim is None and name not in self._takers_of:
            self._offer(self.free_volumes, volume.storage_class, name, volume, volume.nodes)

    def _unlist(self, name: str) -> None:
        if name in self.volumes:
            _withdraw(self.free_volumes, self.volumes[name].storage_class, name)

    def _offer(self, by_class: dict[str, Sites[V]], class_name: str, name: Hashable, item: V, nodes: NodeTerms) -> None:
        if class_name not in by_class:
            by_class[class_name] = Sites(self._table)
        by_class[class_name].add(name, item, nodes)


def _withdraw(by_class: dict[str, Sites[V]], class_name: str, name: Hashable) -> None:
    if class_name in by_class:
        by_class[class_name].discard(name)
        if not by_class[class_name]:
            del by_class[class_name]
