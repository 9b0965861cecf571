"""How many volumes of each CSI driver each node holds, and how many it may.

What a pod attaches depends on its claims, their volumes and their classes, and all of those change. So a change only
marks the nodes that it touches, and they are counted again when a rule next asks.
"""

from collections.abc import Iterable, Mapping

from evenload.placement.index.census import Census
from evenload.placement.index.containers import Groups, replace_entry
from evenload.placement.index.counts import Counts
from evenload.placement.index.node_table import Integers, NodeTable
from evenload.placement.pod import Pod
from evenload.placement.spec.storage import Attachment
from evenload.placement.volumes.objects import Claim, ClaimKey, CsiNode, StorageClass, Volume, VolumeAttachment

_MAX_STALE_NODES = 10_000  # beyond this, count at once, so that the names of departed nodes do not pile up


class Attached:
    def __init__(
        self,
        table: NodeTable,
        censuses: tuple[Census, ...],
        claims: Mapping[ClaimKey, Claim],
        volumes: Mapping[str, Volume],
        classes: Mapping[str, StorageClass],
    ) -> None:
        self._censuses = censuses  # the pods whose volumes count against every other pod
        self._claims, self._volumes, self._classes = claims, volumes, classes
        self.installed: Counts[str] = Counts(table)  # by driver, like the next two
        self.limited: Counts[str] = Counts(table)
        self.limits: Counts[str] = Counts(table)
        self._csi_nodes: dict[str, CsiNode] = {}
        self._objects: dict[str, VolumeAttachment] = {}
        self._objects_on: Groups[str, str, VolumeAttachment] = Groups()  # by node
        self._objects_of: Groups[str, str, VolumeAttachment] = Groups()  # by volume
        self._claims_of: Groups[str, ClaimKey, None] = Groups()  # by volume
        self._stale: set[str] = set()
        self._counted: dict[str, tuple[set[Attachment], set[Attachment]]] = {}
        self._totals: Counts[str] = Counts(table)
        self._in_use: Counts[Attachment] = Counts(table)

    def set_csi_node(self, name: str, csi_node: CsiNode | None) -> bool:
        old = replace_entry(self._csi_nodes, name, csi_node)
        for drivers, sign in ((old, -1), (csi_node, 1)):
            for driver, limit in drivers or ():
                self.installed.add(driver, name, sign)
                if limit is not None:
                    self.limited.add(driver, name, sign)
                    self.limits.add(driver, name, sign * limit)
        return old != csi_node

    def set_attachment(self, name: str, new: VolumeAttachment | None) -> bool:
        old = replace_entry(self._objects, name, new)
        if old:
            self._objects_on.discard(old.node, name)
            self._objects_of.discard(old.volume, name)
        if new:
            self._objects_on.add(new.node, name, new)
            self._objects_of.add(new.volume, name, new)
        self.touch(attachment.node for attachment in (old, new) if attachment)
        return old != new

    def claim_changed(self, key: ClaimKey, old: Claim | None) -> None:
        if old:
            self._claims_of.discard(old.volume, key)
        if key in self._claims and self._claims[key].volume:
            self._claims_of.add(self._claims[key].volume, key, None)
        self._touch_users([key])

    def volume_changed(self, name: str) -> None:
        self._touch_users(self._claims_of.members(name))
        self.touch(attachment.node for attachment in self._objects_of.members(name).values())

    def classes_changed(self) -> None:
        self.touch(node for census in self._censuses for node in census.with_volumes)

    def _touch_users(self, claims: Iterable[ClaimKey]) -> None:
        self.touch(node for key in claims for census in self._censuses for node in census.claims.by_name(key))

    def touch(self, node_names: Iterable[str]) -> None:
        self._stale.update(node_names)
        if len(self._stale) > _MAX_STALE_NODES:
            self._recount()

    def of_pod(self, pod: Pod) -> set[Attachment]:
        found = set(pod.shape.storage.attachments)
        for use in pod.shape.storage.claims:
            claim = self._claims.get((pod.namespace, use.name))
            if claim is None:
                continue
            if volume := self._volumes.get(claim.volume):
                found.update([volume.attachment] if volume.attachment else ())
            elif storage_class := self._classes.get(claim.want.storage_class):
                found.add(Attachment(storage_class.driver, "claim " + "/".join(claim.key)))
        return found

    def on_node(self, node_name: str, guests: Iterable[Census] = ()) -> tuple[set[Attachment], set[Attachment]]:
        """What the node's pods use, and that together with what is still attached from earlier pods."""
        pods = (pod for census in (*self._censuses, *guests) for pod in census.with_volumes.members(node_name).values())
        in_use = {attachment for pod in pods for attachment in self.of_pod(pod)}
        left_over = set()
        for each in self._objects_on.members(node_name).values():
            volume = self._volumes.get(each.volume)
            if volume and volume.attachment and volume.is_csi:
                left_over.add(Attachment(each.driver, volume.attachment.handle))
        return in_use, in_use | left_over

    def totals_with(self, driver: str, wanted: Iterable[Attachment]) -> tuple[Integers, Integers]:
        """For each node: how many of the driver's volumes it holds, and how many of `wanted` it would have to add."""
        self._recount()
        totals = self._totals.by_slot(driver)
        return totals, sum((1 - self._in_use.by_slot(attachment) for attachment in wanted), totals * 0)

    def _recount(self) -> None:
        while self._stale:
            name = self._stale.pop()
            in_use, held = self.on_node(name)
            before = replace_entry(self._counted, name, (in_use, held) if held else None)
            was_in_use, was_held = before or (set(), set())
            for attachment in in_use ^ was_in_use:
                self._in_use.add(attachment, name, 1 if attachment in in_use else -1)
            for attachment in held ^ was_held:
                self._totals.add(attachment.driver, name, 1 if attachment in held else -1)
